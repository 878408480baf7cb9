FROM python:3.11.13-slim-bookworm

COPY . /source
RUN pip install --no-cache-dir --constraint /source/constraints.txt /source \
    && useradd --create-home --uid 1000 hvactwin \
    && install --directory --owner hvactwin --group hvactwin /home/hvactwin/runs

USER hvactwin
WORKDIR /home/hvactwin
ENTRYPOINT ["hvactwin"]
CMD ["--help"]
