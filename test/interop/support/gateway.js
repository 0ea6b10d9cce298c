import { join } from 'node:path'
import { certificates } from '../../support/certificates.js'
import { closedPort } from '../../support/servers.js'
import { startHttpbin } from './httpbin.js'
import { startNginx } from './nginx.js'

/** nginx as a reverse proxy before httpbin, with a URL for each way in. */
export async function startGateway() {
  const { ca, server } = await certificates()
  const httpbin = await startHttpbin()
  const down = await closedPort()
  const locations = `
    location / { proxy_pass ${httpbin.url}; proxy_http_version 1.1; proxy_set_header Host $http_host; proxy_buffering off; }
    location /down { proxy_pass ${down}; }
    location /slow { proxy_pass ${httpbin.url}/delay/1; proxy_read_timeout 50ms; }
    location /drop { return 444; }
    location /connection {
      default_type application/json;
      return 200 '{"protocol":"$server_protocol","id":$connection,"client":"$ssl_client_s_dn"}';
    }`
  // `http2` as a parameter of `listen` is the one spelling that both older and newer versions take.
  const http = ({ folder, ports }) => `
    ssl_certificate server.pem;
    ssl_certificate_key server.key;
    ssl_client_certificate ca.pem;
    ssl_protocols TLSv1.2 TLSv1.3;
    gzip on;
    gzip_types application/json;
    client_max_body_size 2m;
    client_body_buffer_size 2m;
    server {
      listen 127.0.0.1:${ports.plain};
      listen 127.0.0.1:${ports.h2c} http2;
      listen 127.0.0.1:${ports.secure} ssl http2;
      listen unix:${join(folder, 'nginx.sock')};
      ${locations}
    }
    server { listen 127.0.0.1:${ports.mutual} ssl http2; ssl_verify_client on; ${locations} }`
  const nginx = await startNginx({
    ports: ['plain', 'h2c', 'secure', 'mutual'],
    files: { 'ca.pem': ca, 'server.pem': server.cert, 'server.key': server.key },
    http,
  }).catch(async (error) => {
    await httpbin.stop()
    throw error
  })
  const { ports, folder } = nginx
  return {
    ports,
    plain: `http://127.0.0.1:${ports.plain}`,
    h2c: `http://127.0.0.1:${ports.h2c}`,
    secure: `https://127.0.0.1:${ports.secure}`,
    mutual: `https://127.0.0.1:${ports.mutual}`,
    socketPath: join(folder, 'nginx.sock'),
    stop: () => Promise.all([nginx.stop(), httpbin.stop()]),
  }
}
