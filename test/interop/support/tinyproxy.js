import { installed, startDaemon } from './daemon.js'

/** A proxy that wants these credentials, and opens tunnels to `tunnelPorts` alone. */
export async function startTinyproxy({ user, password, tunnelPorts }) {
  const configure = ({ ports }) => ({
    args: ['-d', '-c', 'tinyproxy.conf'],
    files: {
      'tinyproxy.conf': [
        ...[
          `Port ${ports.plain}`,
          'Listen 127.0.0.1',
          'Allow 127.0.0.1',
          'Timeout 60',
          `BasicAuth ${user} ${password}`,
        ],
        ...tunnelPorts.map((port) => `ConnectPort ${port}`),
        '',
      ].join('\n'),
    },
  })
  const program = installed('/usr/bin/tinyproxy', 'tinyproxy-bin')
  const daemon = await startDaemon(program, { ports: ['plain'], configure, signal: 'SIGKILL' })
  return { ...daemon, url: `http://127.0.0.1:${daemon.ports.plain}` }
}
