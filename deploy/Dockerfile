# From the top of the repository: docker build -f deploy/Dockerfile -t sketchd .
FROM python:3.12-slim AS build
COPY pyproject.toml README.md /source/
COPY sketchd /source/sketchd
RUN python -m venv --without-pip /opt/sketchd \
    && pip --python /opt/sketchd/bin/python install --no-cache-dir /source

FROM python:3.12-slim
COPY --from=build /opt/sketchd /opt/sketchd
ENV PATH=/opt/sketchd/bin:$PATH
USER 10001:10001
EXPOSE 9464
ENTRYPOINT ["sketchd"]
CMD ["run", "-c", "/etc/sketchd/sketchd.yaml"]
