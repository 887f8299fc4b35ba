FROM python:3.11-slim

# LightGBM needs the OpenMP runtime.
RUN apt-get update && apt-get install -y --no-install-recommends libgomp1 && rm -rf /var/lib/apt/lists/*

COPY . /source
RUN pip install --no-cache-dir -c /source/constraints.txt /source && useradd --create-home diurnal

USER diurnal
WORKDIR /home/diurnal
# One worker is one core: more cores take more workers.
ENV OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 DIURNAL_SITE=/etc/diurnal/site.toml
EXPOSE 6066
HEALTHCHECK --interval=15s --timeout=10s --start-period=60s \
    CMD ["python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:6066/healthz', timeout=8)"]
ENTRYPOINT ["diurnal"]
CMD ["run"]
