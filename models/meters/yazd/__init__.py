"""The piecewise quantile regression of Kaveh-Yazdy and Zarifzadeh, built for the city of Yazd."""
