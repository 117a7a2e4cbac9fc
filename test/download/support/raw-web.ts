import { createServer, type Socket } from 'node:net';
import { listening, rangeOf } from './servers.js';

/** A web server that writes its replies by hand, since `node:http` refuses to write wrong ones. Text is Latin-1. */
export async function startRawWeb(answer: (exchange) => unknown) {
  const requests = [];
  const serve = (socket: Socket) => {
    let text = '';
    socket.on('data', (chunk) => {
      text += chunk.toString('latin1');
      if (!text.endsWith('\r\n\r\n')) return;
      const [line, ...fields] = text.trim().split('\r\n');
      text = '';
      const headers = Object.fromEntries(fields.map((field) => field.split(/: (.*)/, 2)));
      /** A header of `undefined` is left out, and a list is sent once for each item. */
      const reply = (status: number, body: Buffer | string = '', extra = {}) => {
        const lines = Object.entries({ 'Content-Length': Buffer.byteLength(body), ...extra }).flatMap(([name, value]) =>
          [value ?? []].flat().map((item) => `${name}: ${item}\r\n`),
        );
        const head = Buffer.from(`HTTP/1.1 ${status} X\r\n${lines.join('')}\r\n`, 'latin1');
        // One write, and no copy of the body.
        socket.cork();
        socket.write(head);
        socket.write(body);
        socket.uncork();
      };
      const partOf = (data: Buffer) => rangeOf(headers.Range, data.length);
      /** What a sound server would send, but for `extra`. It hangs up after `cutAt` bytes of the body. */
      const file = (data: Buffer, extra = {}, cutAt = Infinity) => {
        const { start, end } = partOf(data);
        if (headers.Range && start >= end) return reply(416, '', { 'Content-Range': `bytes */${data.length}` });
        const range = headers.Range && `bytes ${start}-${end - 1}/${data.length}`;
        const body = data.subarray(start, Math.min(end, start + cutAt));
        reply(range ? 206 : 200, body, { 'Content-Range': range, 'Content-Length': end - start, ...extra });
        if (body.length < end - start) socket.end();
      };
      const chunked = (status: number, body: Buffer, extra = {}, ending = '0\r\n\r\n') => {
        const framed = Buffer.concat([
          Buffer.from(`${body.length.toString(16)}\r\n`),
          body,
          Buffer.from(`\r\n${ending}`),
        ]);
        reply(status, framed, { 'Content-Length': undefined, 'Transfer-Encoding': 'chunked', ...extra });
        if (!ending) socket.end();
      };
      const untilClose = (body: Buffer, extra = {}) => {
        reply(200, body, { 'Content-Length': undefined, ...extra });
        socket.end();
      };
      requests.push({ url: line.split(' ')[1], headers });
      answer({ ...requests.at(-1), number: requests.length, socket, reply, partOf, file, chunked, untilClose });
    });
  };
  const { port, ...rest } = await listening(createServer(serve));
  return { origin: `http://127.0.0.1:${port}`, port, requests, ...rest };
}
