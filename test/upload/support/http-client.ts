import { once } from 'node:events';
import { connect, createServer, type Socket } from 'node:net';
import { onTestFinished } from 'vitest';
import { until } from '../../support/wait.js';

/** HTTP by hand, so that a test decides every byte and when the connection ends. */
export function clientOn(socket: Socket) {
  let received = Buffer.alloc(0);
  socket.on('data', (chunk) => (received = Buffer.concat([received, chunk]))).on('error', () => {});
  let wake = () => {};
  for (const event of ['data', 'close']) socket.on(event, () => wake());
  onTestFinished(() => void socket.destroy());

  /** Woken by the socket, since a test may read hundreds of replies. */
  async function untilReceived(isEnough) {
    while (!isEnough() && !socket.destroyed) await new Promise((resolve) => (wake = resolve));
  }

  function take(length) {
    const taken = received.subarray(0, length);
    received = received.subarray(length);
    return taken;
  }

  const client = {
    socket,
    unread: () => received,
    closed: () => until(() => socket.destroyed, 'the connection to close'),
    send(path, headers = {}, method = 'GET') {
      const lines = Object.entries({ Host: 'test', ...headers }).map(([name, value]) => `${name}: ${value}\r\n`);
      socket.write(`${method} ${path} HTTP/1.1\r\n${lines.join('')}\r\n`);
    },
    async readThrough(ending) {
      await untilReceived(() => received.includes(ending));
      if (!received.includes(ending)) throw new Error('the connection closed with no reply');
      return take(received.indexOf(ending) + ending.length).toString();
    },
    async head() {
      const [statusLine, ...lines] = (await client.readThrough('\r\n\r\n')).trim().split('\r\n');
      const fields = lines.map((line) => /^(.*?): (.*)$/.exec(line));
      const headers = Object.fromEntries(fields.map(([, name, value]) => [name.toLowerCase(), value]));
      return { status: Number(statusLine.split(' ')[1]), headers };
    },
    async reply() {
      const head = await client.head();
      const length = Number(head.headers['content-length'] ?? 0);
      await untilReceived(() => received.length >= length);
      return { ...head, body: take(length) };
    },
    get(path, headers?) {
      client.send(path, headers);
      return client.reply();
    },
  };
  return client;
}

export async function connectClient(port, localAddress = '127.0.0.1', host = '127.0.0.1') {
  const socket = connect({ host, port, localAddress });
  await once(socket, 'connect');
  return clientOn(socket);
}

/** Takes a slot and keeps it, by not reading. The file must be larger than the system's socket buffers. */
export async function holdSlot(port, path, host = '127.0.0.1') {
  const socket = connect({ host, port }).on('error', () => {});
  onTestFinished(() => void socket.destroy());
  socket.write(`GET ${path} HTTP/1.1\r\nHost: test\r\nUser-Agent: holder\r\n\r\n`);
  await once(socket, 'readable');
  if (!String(socket.read(12)).endsWith('200')) throw new Error('no slot was free');
  return socket;
}

/** A downloader's listening port, for GIV and QUEUE. */
export async function listenForCalls(ip = '127.0.0.1') {
  const calls: Socket[] = [];
  const server = createServer((socket) => calls.push(socket.on('error', () => {}))).listen(0, ip);
  await once(server, 'listening');
  onTestFinished(() => {
    server.close();
    for (const socket of calls) socket.destroy();
  });
  const endpoint = { ip, port: server.address().port };
  return { server, endpoint, calls, next: async () => clientOn(await until(() => calls.shift(), 'a call')) };
}

export function ticketOf({ headers }) {
  const [, position, id] = /position=(\d+);.*ID=(\w+)/.exec(headers['x-queued']);
  return {
    id,
    position: Number(position),
    headers: { 'X-Queue': '1.0', 'X-Queued': `position=${position}; ID=${id}` },
  };
}
