import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { ACK, openTcp, SYN } from '../../bench/replay/frames.js';
import { MAX_GNUTELLA_CONNECTIONS, MAX_OTHER_CONNECTIONS } from '../../src/capture/packets/connections.js';
import { MAX_EARLY_BYTES } from '../../src/capture/packets/gnutella-link.js';
import { MAX_HELD_BYTES, MAX_HELD_BYTES_IN_ALL } from '../../src/capture/packets/tcp-stream.js';
import { MAX_WAITING_BYTES } from '../../src/capture/replay/node-filter.js';
import { encodeMessage } from '../../src/wire/message.js';
import { runCli } from '../support/cli.js';
import { scratchDir } from '../support/scratch.js';
import { deflated, dissect, headers, host, link, muid, NODE, OK, pcapOf, query } from './support.js';

const FILLER = encodeMessage(0xcd, { muid: muid(1) }, Buffer.alloc(60_000 - 23));
const times = <T>(count: number, make: (index: number) => T) =>
  Array.from({ length: count }, (_, index) => make(index));

/** A link on which about `bytes` overtake one segment. */
function overtaken(number: number, bytes: number) {
  const { caller, packets } = link(host(number));
  const late = caller.segment(ACK, query(1));
  return { late, early: [...packets, ...times(Math.round(bytes / FILLER.length), () => caller.segment(ACK, FILLER))] };
}

describe('limits', () => {
  it('on what one stream holds behind a hole', () => {
    const gaps = (bytes: number) => {
      const { early, late } = overtaken(1, bytes);
      return dissect([...early, late]).census.skipped.gap.connections;
    };
    expect([gaps(0.95 * MAX_HELD_BYTES), gaps(1.05 * MAX_HELD_BYTES)]).toEqual([0, 1]);
  });

  it('on what all streams hold: the oldest hole is given up', () => {
    const gaps = (count: number) => {
      const links = times(count, (index) => overtaken(index, MAX_HELD_BYTES_IN_ALL / 10.5));
      return dissect([...links.flatMap(({ early }) => early), ...links.map(({ late }) => late)]).census.skipped.gap
        .connections;
    };
    expect([gaps(10), gaps(11)]).toEqual([0, 1]);
  });

  it('on open links: the one that has been silent longest is forgotten', () => {
    const run = (count: number) => {
      const links = times(count, (index) => link(host(index)));
      return dissect([
        ...links.flatMap(({ packets }) => packets),
        ...links.flatMap(({ caller }) => caller.data(query(1))),
      ]);
    };
    expect(run(MAX_GNUTELLA_CONNECTIONS).messages).toHaveLength(MAX_GNUTELLA_CONNECTIONS);
    const over = run(MAX_GNUTELLA_CONNECTIONS + 1);
    expect([over.messages.length, over.census.skipped.tooManyConnections.connections]).toEqual([
      MAX_GNUTELLA_CONNECTIONS,
      1,
    ]);
  });

  it('on other connections, which cannot push a link out', () => {
    const { caller, packets } = link(host(1));
    const scan = times(MAX_OTHER_CONNECTIONS + 100, (port) => openTcp(host(2, port), NODE, 1).caller.segment(SYN));
    const found = dissect([...packets, ...scan, ...caller.data(query(1))]);
    expect([found.messages, found.skipped]).toEqual([[query(1)], { noData: scan.length }]);
  });

  it('on what one end sends before the handshake is over', () => {
    const links = (bytes: number) => {
      const { caller, callee } = openTcp(host(1), NODE, 1);
      const early = Buffer.concat([headers(OK), FILLER.subarray(0, bytes)]);
      const script = [
        ...caller.data(headers('GNUTELLA CONNECT/0.6')),
        ...callee.data(early),
        ...caller.data(headers(OK)),
      ];
      return dissect(script).census.links.plain;
    };
    expect([links(MAX_EARLY_BYTES), links(MAX_EARLY_BYTES + 1)]).toEqual([1, 0]);
  });

  it('hold under a cap on memory, with a link that inflates a thousandfold before the node is known', async () => {
    const { caller, packets } = link(host(1), { confirmation: { 'Content-Encoding': 'deflate' } });
    const count = Math.ceil(MAX_WAITING_BYTES / 2 / 23);
    const tiny = encodeMessage(0xcd, { muid: muid(1) });
    const scan = times(3 * MAX_OTHER_CONNECTIONS, (port) => openTcp(host(2, port), NODE, 1).opening[0]!);
    const file = join(scratchDir(), 'flood');
    writeFileSync(file, pcapOf([...packets, ...caller.data(deflated(Buffer.alloc(23 * count, tiny))), ...scan]));
    const { code, stdout } = await runCli(['replay', '--json', file], {
      env: { NODE_OPTIONS: '--max-old-space-size=64' },
    });
    expect(code).toBe(0);
    expect(JSON.parse(stdout).tcpMessages.hsep).toBe(count);
  });
});
