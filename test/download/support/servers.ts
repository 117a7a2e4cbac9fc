import { once } from 'node:events';
import { createServer as createWebServer } from 'node:http';
import { createServer, type Server, type Socket } from 'node:net';
import { onTestFinished } from 'vitest';
import type { Tree } from './content.js';

/** Listens on loopback until the test ends, or until `close`. */
export async function listening(server: Server, host = '127.0.0.1') {
  const sockets = new Set<Socket>();
  server.on('connection', (socket) => sockets.add(socket.on('error', () => {})));
  await once(server.listen(0, host), 'listening');
  const close = () => {
    server.close();
    for (const socket of sockets) socket.destroy();
  };
  onTestFinished(close);
  return { port: server.address().port as number, sockets, close };
}

export function rangeOf(header: string | undefined, length: number) {
  const [, first = 0, last] = /^bytes=(\d+)-(\d+)?$/.exec(header ?? '') ?? [];
  return { start: Number(first), end: Math.min(length, Number(last ?? Infinity) + 1) };
}

/** Serves `tree` under /pub/. `intercept` returns something truthy if it has answered. */
export async function startWeb(tree: Tree, intercept?: (exchange) => unknown) {
  const requests = [];
  const server = createWebServer((request, response) => {
    const path = decodeURIComponent(request.url.split('?')[0]);
    const data = tree[path.replace(/^\/pub\//, '')];
    const { start, end } = rangeOf(request.headers.range, data?.length ?? 0);
    const head = (last = end) =>
      response.writeHead(206, {
        'Content-Range': `bytes ${start}-${last - 1}/${data.length}`,
        'Content-Length': last - start,
      });
    requests.push({ path, url: request.url, start, end });
    if (intercept?.({ request, response, path, data, start, end, head, number: requests.length })) return;
    if (data) head().end(data.subarray(start, end));
    else response.writeHead(404).end();
  });
  const { port, ...rest } = await listening(server);
  return { origin: `http://127.0.0.1:${port}`, url: `http://127.0.0.1:${port}/pub/`, port, requests, ...rest };
}

/** A servent that writes its replies by hand, so that they can be as odd as real ones. */
export async function startServent(data: Buffer, reply = (exchange) => exchange.send(), host = '127.0.0.1') {
  const requests = [];
  const serve = (socket: Socket) => {
    let text = '';
    socket.on('error', () => {});
    socket.on('data', (chunk) => {
      text += chunk;
      if (!text.endsWith('\r\n\r\n')) return;
      const [line, ...fields] = text.trim().split('\r\n');
      text = '';
      const headers = Object.fromEntries(fields.map((field) => field.split(/: (.*)/, 2)));
      const range = rangeOf(headers.Range, data.length);
      const say = (...lines: string[]) => socket.write(`${lines.join('\r\n')}\r\n\r\n`);
      const send = (extra = [], { start, end } = range) => {
        const sent = [`Content-Range: bytes=${start}-${end - 1}/${data.length}`, `Content-Length: ${end - start}`];
        say('HTTP/1.1 206 OK', ...sent, ...extra);
        socket.write(data.subarray(start, end));
      };
      requests.push({ line, headers, socket, ...range });
      reply({ ...requests.at(-1), number: requests.length, say, send });
    });
    return socket;
  };
  const { port, ...rest } = await listening(createServer(serve), host);
  return { address: `${host}:${port}`, endpoint: { ip: host, port }, requests, serve, ...rest };
}

/** A port on which nothing listens. */
export async function closedPort() {
  const { port, close } = await listening(createServer());
  close();
  return port;
}
