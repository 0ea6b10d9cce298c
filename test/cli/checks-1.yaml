# Frozen: every key of the check file as it was first released. Users have such files, so this one must go on passing
# as it is. A new key gets a new sample.
$schema: check.schema.json

x-secure: &secure
  url: ${SECURE_URL}/echo
  http2: true

defaults:
  baseUrl: ${API_URL}/v1
  timeout: ${NOT_SET:-1m}
  token: default-token
  headers: { X-Version: 1.10, X-Dropped: a }
  query: { region: eu }
  expect:
    status: 2xx
    time: 1h

checks:
  - name: json
    url: /echo
    method: PUT
    headers: { x-dropped: null, X-List: [a, b], X-Own: own-secret }
    query: { id: [007, x y] }
    json: { big: 12345678901234567890, count: '${COUNT}', literal: '$${COUNT}', answer: no }
    redact: X-Own
    expect:
      status: [200, 3xx]
      headers:
        content-type: application/json
        content-length: { pattern: '^\d+$' }
        server: { present: false }
      body: ['"method":"PUT"', region=eu]
      json:
        /method: PUT
      schema: echo.schema.json

  - name: form
    url: echo
    user: ada:a password
    form: { a: 1.0, b: [c, d] }
    expect:
      body: POST
      schema: { type: object, required: [text] }

  - name: body
    url: /echo
    tokenFile: token.txt
    body: plain text
    parse: text
    limit: 1M

  - name: token URL
    url: /echo
    oauth:
      tokenUrl: ${API_URL}/token
      clientId: first
      clientSecret: first-secret
      scope: [read, write]
      audience: api
      authMethod: client_secret_post

  - name: issuer
    url: /echo
    oauth:
      issuer: ${API_URL}
      clientId: second
      clientSecretFile: secret.txt

  - name: follow and retry
    url: /moved
    token: null
    follow: true
    retry: 1
    retryDelay: 1ms

  - <<: *secure
    name: client certificate
    cacert: ca.pem
    cert: client.pem
    key: client.key
    pass: open up

  - <<: *secure
    name: insecure
    insecure: true

  - name: prior knowledge
    url: ${CLEARTEXT_URL}/echo
    http2PriorKnowledge: true

  - name: socket
    url: :8080/echo
    unixSocket: socket

  - name: proxy
    url: /echo
    proxy: ${PROXY_URL}

  - name: no proxy
    url: /echo
    proxy: ${PROXY_URL}
    noproxy: 127.0.0.1
