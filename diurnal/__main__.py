from diurnal.cli import main

main()
