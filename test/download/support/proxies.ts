import { connect, createServer, type Socket } from 'node:net';
import { createServer as createTlsServer } from 'node:tls';
import { listening } from './servers.js';

/** Whatever host it is asked for, it calls loopback. `asked` has a line for each request, with any login. */
export async function startProxy({ login = '', tls = undefined, refusal = '' } = {}) {
  const asked: string[] = [];
  const serve = async (socket: Socket) => {
    const chunks = socket.on('error', () => {}).iterator({ destroyOnReturn: false });
    const next = async () => (await chunks.next().catch(() => ({}))).value ?? Buffer.alloc(16);
    const join = async (port: number, answer: Buffer | string, request = '') => {
      await chunks.return();
      const server = connect(port, '127.0.0.1').on('error', () => socket.destroy());
      socket.on('close', () => server.destroy()).write(answer);
      server.write(request);
      socket.pipe(server).pipe(socket);
    };
    const first = await next();
    if (first[0] === 4) {
      const [user, name] = first.toString('latin1', 8).split('\0');
      asked.push(`SOCKS4 ${name || first.subarray(4, 8).join('.')} ${user}`.trim());
      return join(first.readUInt16BE(2), Buffer.of(0, 90, 0, 0, 0, 0, 0, 0));
    }
    if (first[0] === 5) {
      let given = '';
      socket.write(Buffer.of(5, !login ? 0 : first.subarray(2).includes(2) ? 2 : 255));
      if (login) {
        const bytes = await next();
        given = `${bytes.subarray(2, 2 + bytes[1])}:${bytes.subarray(3 + bytes[1])}`;
        if (given !== login) return socket.end(Buffer.of(1, 1));
        socket.write(Buffer.of(1, 0));
      }
      const request = await next();
      const host = request[3] === 3 ? request.subarray(5, -2) : request.subarray(4, -2).join('.');
      asked.push(`SOCKS5 ${host} ${given}`.trim());
      return join(request.readUInt16BE(request.length - 2), Buffer.of(5, 0, 0, 1, 0, 0, 0, 0, 0, 0));
    }
    const text = first.toString('latin1');
    const [method, target] = text.split(' ');
    const given = atob(/^Proxy-Authorization: Basic (.*)/im.exec(text)?.[1] ?? '');
    asked.push(`${method} ${target} ${given}`.trim());
    const status = refusal || (given !== login && '407 Proxy Authentication Required');
    if (status || !target?.match(/^http:|:\d+$/))
      return socket.end(`HTTP/1.1 ${status || '200 OK'}\r\nContent-Length: 3\r\n\r\nftp`);
    if (method === 'CONNECT') return join(Number(target.split(':').at(-1)), 'HTTP/1.1 200 OK\r\n\r\n');
    const { port, origin } = new URL(target);
    const passedOn = text.replace(origin, '').replace(/^(Proxy-[\w-]+|Connection):.*\r\n/gim, '');
    return join(Number(port), '', passedOn.replace(/\r\n$/, 'Connection: close\r\n\r\n'));
  };
  const { port } = await listening(tls ? createTlsServer(tls, serve) : createServer(serve));
  return { address: `127.0.0.1:${port}`, port, asked };
}
