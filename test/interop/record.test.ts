import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { formatShare } from '../../src/base/format.js';
import { encodeHit } from '../../src/wire/hit-writer.js';
import { muidOf } from '../../src/wire/message.js';
import { encodeQuery } from '../../src/wire/query.js';
import { toBase32 } from '../../src/wire/urn.js';
import { tshark } from '../capture/tshark.js';
import { runCli, startCliNode } from '../support/cli.js';
import { closeLater, linkTo } from '../support/node.js';
import { scratchDir } from '../support/scratch.js';
import { newMuid, ScriptedPeer } from '../support/scripted-peer.js';
import { until } from '../support/wait.js';
import { GtkGnutella } from './support/gtk-gnutella.js';
import { linkGtks } from './support/line.js';

const NODE = { ip: '198.51.100.2', port: 6346 };
const RESPONDER = { ip: '198.51.100.3', port: 6346 };

// searcher (leaf) - gtk-gnutella, the querier - gtk-gnutella =TLS= osqh - responder (leaf), which ignores the OOB flag
test.each(['--record', 'the console'])(
  'a recording by %s of a default node, on TLS with gtk-gnutella, replays to the saving that the console counted',
  { timeout: 240_000 },
  async (startedBy) => {
    const gtk = await GtkGnutella.start({ ip: '203.0.113.2' });
    onTestFinished(() => gtk.stop());
    const querier = await GtkGnutella.start({ ip: '203.0.113.4' });
    onTestFinished(() => querier.stop());
    const file = join(scratchDir(), 'node.pcapng');
    const flags = startedBy === '--record' ? ['--record', file] : [];
    const node = await startCliNode(['--host', NODE.ip, '--port', String(NODE.port), ...flags]);
    const responder = await linkTo({ address: NODE }, { role: 'leaf', localAddress: RESPONDER.ip });
    responder.share('tuning fork.ogg');
    await responder.sync();
    await node.ask('connect', `${gtk.address.ip}:${gtk.address.port}`);
    expect(await node.ask('peers')).toContainEqual(expect.objectContaining({ role: 'ultrapeer', tls: true }));
    if (startedBy === 'the console') await node.ask('record', file);

    await linkGtks(querier, gtk);
    const searcher = closeLater(
      await ScriptedPeer.connect(querier.address, { role: 'leaf', localAddress: '203.0.113.3' }),
    );
    await searcher.sync();
    // gtk-gnutella gives a search up at once while its copy of the node's QRP table has no match.
    for (let attempt = 0; attempt < 20 && responder.all('query').length === 0; attempt++) {
      searcher.send(encodeQuery({ muid: newMuid(), ttl: 4 }, { text: `tuning fork try${attempt}` }));
      await until(() => responder.all('query')[0], 'the query', 3000).catch(() => undefined);
    }
    const muid = muidOf(await responder.first('query'));

    let index = 0;
    const answer = (entryCount: number, firewalled = false) => {
      const entries = Array.from({ length: entryCount }, () => {
        const name = `tuning fork ${randomBytes(entryCount > 3 ? 80 : 4).toString('hex')}.ogg`;
        return { index: ++index, name, size: 3_000_000 + index, sha1: toBase32(randomBytes(20)) };
      });
      responder.send(
        encodeHit(
          { muid, ttl: 5 },
          { responder: RESPONDER, guid: responder.guid, vendor: 'RAZA', entries, firewalled },
        ),
      );
    };
    // The hit of 20 entries takes several fragments, and the firewalled one stays on TCP.
    for (const [round, entries] of [1, 3, 20, 2].entries()) {
      answer(entries, round === 3);
      await until(() => searcher.all('queryHit').length > round, `hit ${round + 1} at the leaf`);
    }
    const counted = await until(async () => {
      const osqh = await node.ask('osqh');
      return osqh.hits.buffered.messages === 0 && osqh;
    }, 'the last acknowledgement');
    await node.ask('record', 'off');

    const report = JSON.parse((await runCli(['replay', file, '--json'])).stdout);
    expect([counted.delivery.acknowledged.messages, counted.hits.relayedByTcp.messages]).toEqual([3, 1]);
    expect(report.node).toMatchObject({
      found: 'recording',
      addresses: [`${NODE.ip}:${NODE.port}`],
      hitBytesNotRelayed: counted.bytesKeptOffTcp,
    });
    expect(report.tcpBytes.saved).toBe(counted.bytesKeptOffTcp);
    expect(report.relayedHitBytes).toEqual({
      withoutOsqh: counted.hits.received.bytes,
      withOsqh: counted.hits.relayedByTcp.bytes,
      captured: counted.hits.relayedByTcp.bytes,
    });
    expect(report.hits.delivery).toEqual(counted.delivery);
    expect(report.notes).toEqual([
      expect.stringContaining('already ran OSQH'),
      expect.stringContaining('before compression'),
    ]);

    // The datagrams of both ends are read, gtk-gnutella's acknowledgements and claims among them.
    const { messages } = counted.reliableUdp;
    expect([report.udpMessages.queryHit, report.capture.packetsRead]).toEqual([3, report.capture.packets]);
    expect(report.capture.semiReliableUdp).toMatchObject({
      messages: counted.indications + messages.sent + messages.received,
      incomplete: 0,
    });
    expect(report.capture.semiReliableUdp.acknowledged).toBeGreaterThanOrEqual(messages.acknowledged);
    expect(report.capture.semiReliableUdp.fragments).toBeGreaterThan(report.capture.semiReliableUdp.messages);

    const searchesOnTls = tshark(file, `ip.src == ${gtk.address.ip} && gnutella.query.search`, [
      'gnutella.query.search',
    ]);
    expect(searchesOnTls).toContainEqual([expect.stringMatching(/^tuning fork try/)]);
    const share = formatShare(report.tcpBytes.saved, report.relayedHitBytes.withoutOsqh);
    console.log(
      `Both the console and the replay: ${report.tcpBytes.saved} bytes kept off TCP, ${share} of the hit bytes`,
    );
  },
);
