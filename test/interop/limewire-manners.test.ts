import { randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { encodeHit } from '../../src/wire/hit-writer.js';
import { muidOf, setTtlAndHops } from '../../src/wire/message.js';
import { toBase32 } from '../../src/wire/urn.js';
import { linkTo, startNode } from '../support/node.js';
import { scratchDir } from '../support/scratch.js';
import { until } from '../support/wait.js';
import { LimeWire, NO_LIMEWIRE } from './support/limewire.js';

const named = (kind: string, count: number) => Array.from({ length: count }, (_, take) => `oboe ${kind} ${take}.ogg`);

describe.skipIf(NO_LIMEWIRE)('LimeWire', { timeout: 400_000 }, () => {
  test("gets every entry, of the node's own files and of a relayed hit of more than ten", async () => {
    const share = scratchDir();
    for (const name of [...named('own', 25), 'oboe two\nlines.ogg'])
      writeFileSync(join(share, name), randomBytes(5000));
    const node = await startNode({ host: '198.51.100.30', port: 6346, share: [share] });
    const lime = await LimeWire.start({ ip: '203.0.113.230' });
    onTestFinished(() => lime.stop());
    const source = {
      responder: { ip: '198.51.100.31', port: 6346 },
      vendor: 'RAZA',
      xml: Buffer.from('{}<audios/>\0'),
    };
    const responder = await linkTo(node, { role: 'leaf', localAddress: source.responder.ip });
    responder.share('oboe.ogg');
    await until(() => node.core.content?.totals.files === 26, 'the share');
    await lime.connect(node.address);

    const search = await lime.search('oboe');
    const muid = muidOf(await responder.first('query'));
    const hitOf = (names: string[]) => {
      const entries = names.map((name, index) => ({
        index,
        name,
        size: 5000 + index,
        sha1: toBase32(randomBytes(20)),
      }));
      return encodeHit({ muid, ttl: 3 }, { ...source, guid: responder.guid, entries });
    };
    // Straight onto the link, to show that LimeWire discards what the node has not split.
    const unsplit = hitOf(named('unsplit', 11));
    setTtlAndHops(unsplit, 1, 1);
    node.core.peers.find(({ info }) => info.remote.ip === lime.address.ip)!.send(unsplit);
    responder.send(hitOf(named('relayed', 25)));

    const expected = [...named('own', 25), 'oboe two lines.ogg', ...named('relayed', 25)];
    await until(() => search.results().length >= expected.length, 'all the results');
    expect(
      search
        .results()
        .map(({ name }) => name)
        .toSorted(),
    ).toEqual(expected.toSorted());
  });
});
