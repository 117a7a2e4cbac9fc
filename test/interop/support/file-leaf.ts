import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import { connect } from 'node:net';
import type { Endpoint } from '../../../src/wire/address.js';
import { encodeHit } from '../../../src/wire/hit-writer.js';
import { kindOf, muidOf } from '../../../src/wire/message.js';
import { parsePush } from '../../../src/wire/push.js';
import { parseQuery } from '../../../src/wire/query.js';
import { toBase32 } from '../../../src/wire/urn.js';
import { ScriptedPeer } from '../../support/scripted-peer.js';

export interface FileLeafOptions extends Endpoint {
  name: string;
  content: Buffer;
  /** It listens on no port, and calls a downloader when a Push asks it to. */
  firewalled?: boolean;
}

/** A leaf that serves one file and, like Shareaza, answers by TCP whatever the query asks for. Its hits get diverted. */
export async function startFileLeaf(ultrapeer: Endpoint, { ip, port, name, content, firewalled }: FileLeafOptions) {
  const sha1 = toBase32(createHash('sha1').update(content).digest());
  const server = createServer((request, response) => serve(content, sha1, request, response));
  if (!firewalled) await once(server.listen(port, ip), 'listening');
  const link = await ScriptedPeer.connect(ultrapeer, { role: 'leaf', localAddress: ip, forget: true });
  const queries: Buffer[] = [];
  link.onMessage = (message) => {
    if (kindOf(message) === 'query') {
      const words = parseQuery(message).text.split(' ');
      if (!words.every((word) => word && name.includes(word))) return;
      queries.push(message);
      const entries = [{ index: 1, name, size: content.length, sha1 }];
      const hit = { responder: { ip, port }, guid: link.guid, vendor: 'RAZA', firewalled, entries };
      link.send(encodeHit({ muid: muidOf(message), ttl: 5 }, hit));
    } else if (kindOf(message) === 'push') {
      const { downloader, fileIndex } = parsePush(message);
      const socket = connect({ host: downloader.ip, port: downloader.port, localAddress: ip });
      socket.on('error', () => undefined).write(`GIV ${fileIndex}:${link.guid.toString('hex')}/file\n\n`);
      server.emit('connection', socket);
    }
  };
  link.share(name);
  await link.sync();
  const close = () => {
    link.close();
    server.close().closeAllConnections();
  };
  return { ip, port, name, content, firewalled, sha1, queries, close };
}

function serve(content: Buffer, sha1: string, request: IncomingMessage, response: ServerResponse) {
  const [, first = 0, last = content.length - 1] = /(\d+)-(\d+)?/.exec(request.headers.range ?? '') ?? [];
  const part = content.subarray(Number(first), Number(last) + 1);
  response.writeHead(206, {
    'Content-Length': part.length,
    'Content-Range': `bytes ${first}-${Number(first) + part.length - 1}/${content.length}`,
    'X-Gnutella-Content-URN': `urn:sha1:${sha1}`,
  });
  response.end(part);
}
