import { installed, startDaemon } from './daemon.js'

const TEMPORARY = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi']

/**
 * Starts nginx as one process. `http({ folder, ports })` gives the inside of its `http` block, where `ports` has a free
 * port for each name asked for. `files` are written to the folder, against which relative paths resolve.
 *
 *   const nginx = await startNginx({ http: ({ ports }) => `server { listen 127.0.0.1:${ports.plain}; return 204; }` })
 *   await nginx.stop()
 */
export function startNginx({ http, ports = ['plain'], files }) {
  const configure = (place) => ({
    args: ['-p', place.folder, '-c', 'nginx.conf', '-e', 'stderr'],
    files: {
      ...files,
      'nginx.conf': `
        daemon off;
        master_process off;
        pid nginx.pid;
        error_log stderr;
        events { worker_connections 4096; }
        http {
          access_log off;
          ${TEMPORARY.map((name) => `${name}_temp_path ${name};`).join('\n')}
          ${http(place)}
        }`,
    },
  })
  return startDaemon(installed('/usr/sbin/nginx', 'nginx-light'), { ports, configure })
}
