import { installed, startDaemon } from './daemon.js'

const PACKAGES = 'python3-httpbin gunicorn'

/** Debian's httpbin under gunicorn. */
export async function startHttpbin() {
  installed('/usr/lib/python3/dist-packages/httpbin', PACKAGES)
  const daemon = await startDaemon(installed('/usr/bin/gunicorn', PACKAGES), {
    ports: ['plain'],
    configure: ({ ports }) => ({
      args: [`--bind=127.0.0.1:${ports.plain}`, '--threads=8', '--preload', '--graceful-timeout=10', 'httpbin:app'],
    }),
  })
  return { ...daemon, url: `http://127.0.0.1:${daemon.ports.plain}` }
}
