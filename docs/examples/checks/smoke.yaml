# yaml-language-server: $schema=../../../source/cli/check.schema.json
defaults:
  baseUrl: ${API_URL:-http://localhost:8080}
  timeout: 5s
  oauth:
    tokenUrl: ${TOKEN_URL}
    clientId: smoke-test
    clientSecret: ${CLIENT_SECRET}
    scope: users:read users:write

checks:
  - name: health
    url: /health
    oauth: null
    expect:
      json:
        /status: ok

  - name: a user has the agreed shape
    url: /users/7
    expect:
      headers:
        content-type: application/json
      schema: user.schema.json

  - name: a user without a name is refused
    url: /users
    json: { email: ada@example.com }
    expect:
      status: 422

  - name: strangers are kept out
    url: /users/7
    oauth: null
    expect:
      status: [401, 403]
