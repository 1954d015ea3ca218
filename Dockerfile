FROM python:3.12-slim

WORKDIR /src
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY engine engine
RUN pip install --no-cache-dir --constraint constraints.txt . \
    && useradd --uid 10001 --create-home closebell \
    && install -d -o closebell /state

USER closebell
WORKDIR /home/closebell
ENTRYPOINT ["closebell"]
CMD ["worker", "--state", "/state"]
