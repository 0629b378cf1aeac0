FROM python:3.11-slim-bookworm

# The kernels are compiled for this kind of processor, and not for the one that builds the image.
ARG CPU=generic
ENV PATH=/opt/chanest/venv/bin:$PATH \
    NUMBA_CPU_NAME=$CPU \
    NUMBA_CPU_FEATURES="" \
    CHANEST_CACHE_DIR=/opt/chanest/cache \
    PYTHONUNBUFFERED=1
WORKDIR /opt/chanest

COPY requirements.txt ./
RUN python -m venv venv && pip install --no-cache-dir --require-hashes --requirement requirements.txt

COPY pyproject.toml README.md source/
COPY app source/app
COPY chanest source/chanest
RUN pip install --no-cache-dir --no-deps ./source && rm -r source && chanest compile && chmod -R a+rX cache

USER 10001:10001
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=3s --start-period=180s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8000); c.request('GET', '/health'); exit(c.getresponse().status != 200)"]
CMD ["chanest", "serve", "--host", "0.0.0.0", "--port", "8000"]
