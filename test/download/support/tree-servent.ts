import { encodeThex, thexUri } from '../../../src/tiger/thex.js';
import { TigerTree } from '../../../src/tiger/tree.js';
import { urnHash } from './content.js';
import { startServent } from './servers.js';

export const ANSWERED = Symbol();

/** A copy with one byte changed at each position. Another `salt` gives other damage. */
export function damaged(data: Buffer, positions: number[], salt = 1) {
  const copy = Buffer.from(data);
  for (const position of positions) copy[position] ^= salt;
  return copy;
}

/**
 * A servent that has `copy` under the hash of `file`, and gives `tree` if there is one. `gate` may hold a request for data
 * back, or answer it and return `ANSWERED`. `sent` counts the bytes asked of it.
 */
export function treeServents(file: Buffer) {
  const sha1 = urnHash(file);
  return async (copy: Buffer, tree?: TigerTree, { gate, thex = tree && encodeThex(tree) } = {}) => {
    const counts = { sent: 0, trees: 0 };
    const servent = await startServent(copy, async (exchange) => {
      const { line, say, socket, send, start, end } = exchange;
      if (line.includes('/N2X?')) {
        counts.trees++;
        say('HTTP/1.1 200 OK', `Content-Length: ${thex.length}`);
        return socket.write(thex);
      }
      const headers = tree ? [`X-Thex-URI: ${thexUri(sha1, tree.root)}`] : [];
      if ((await gate?.({ ...exchange, extra: headers })) === ANSWERED) return;
      counts.sent += end - start;
      send(headers);
    });
    return Object.assign(counts, servent);
  };
}
