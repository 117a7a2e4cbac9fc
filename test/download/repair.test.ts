import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { VirtualClock } from '../../src/base/clock.js';
import { randomBelow, seededRandom } from '../../src/base/random.js';
import { Content } from '../../src/download/content.js';
import { Servent } from '../../src/download/gnutella/servent.js';
import { Switchboard } from '../../src/download/gnutella/switchboard.js';
import { TREE_WAIT_MS } from '../../src/download/gnutella/tree-request.js';
import { Picker } from '../../src/download/picker/picker.js';
import { PATIENCE, Repair } from '../../src/download/repair/repair.js';
import { MAX_TREES, Trees } from '../../src/download/repair/trees.js';
import { Roster } from '../../src/download/roster.js';
import { Useless } from '../../src/download/source-errors.js';
import { Store } from '../../src/download/store/store.js';
import { encodeThex, MAX_THEX_BYTES } from '../../src/tiger/thex.js';
import { TigerTree } from '../../src/tiger/tree.js';
import { formatMagnet } from '../../src/wire/magnet.js';
import { scratchDir } from '../support/scratch.js';
import { until } from '../support/wait.js';
import { KiB, MiB, noise, urnHash } from './support/content.js';
import { runGet, startDownload } from './support/run.js';
import { startServent, startWeb } from './support/servers.js';
import { ANSWERED, damaged, treeServents } from './support/tree-servent.js';

const BLOCK = 256 * KiB;

function fileOf(size: number) {
  const data = noise(size);
  const [sha1, tree] = [urnHash(data), TigerTree.of(data)];
  const link = (servents, more = '') =>
    formatMagnet({ sha1, name: 'f', size, sources: servents.map(({ endpoint }) => endpoint) }) + more;
  return { data, tree, link, serve: treeServents(data), withRoot: `&xt=urn:tree:tiger:${tree.root}` };
}

const { data, tree, link, serve, withRoot } = fileOf(5 * MiB + 17);
const garbage = noise(data.length, 2);
const garbageTree = TigerTree.of(garbage);
const inBlocks = (...blocks: number[]) =>
  damaged(
    data,
    blocks.map((block) => block * BLOCK + 5),
  );
const range = (count: number) => Array.from({ length: count }, (_, index) => index);
const total = (servents) => servents.reduce((sum, { sent }) => sum + sent, 0);
/** The order of the sources changes when they run one at a time. */
const reportOn = (run, { address }) => run.sources().find(({ name }) => name === address);
const noop = () => {};
const never = () => new Promise(noop);

async function expectFile(run, expected = data) {
  const outcome = await run.settle();
  expect(outcome, JSON.stringify(run.sources())).toBe(join(run.out, 'f'));
  expect(readFileSync(outcome).equals(expected)).toBe(true);
}

describe.for([
  ['a source names', ''],
  ['the link proves', withRoot],
])('with a tree that %s', ([, root]) => {
  test('only the damaged blocks of two sources are fetched twice', async () => {
    const servents = [await serve(inBlocks(1, 9, 20), tree), await serve(inBlocks(5, 14), tree)];
    const run = await startDownload(link(servents, root));
    await expectFile(run);
    const bad = run.download.report().notes.map((note) => Number(/sent (\d+)/.exec(note)?.[1] ?? 1));
    expect(bad.length).toBeGreaterThan(0);
    expect(total(servents)).toBeLessThanOrEqual(data.length + bad.reduce((a, b) => a + b) * BLOCK);
    expect(run.sources().reduce((sum, { bytes }) => sum + bytes, 0)).toBe(data.length);
  });

  test('a source that keeps sending bad blocks is dropped while the download goes on', async () => {
    const bad = await serve(garbage, tree);
    const good = await serve(data, undefined, { gate: () => run.noted(/4 blocks that do not match the Tiger tree/) });
    const run = await startDownload(link([bad, good], root));
    await expectFile(run);
    expect([bad.sent, run.sources()[0].state, run.sources()[0].bytes]).toEqual([MiB, 'dropped', 0]);
  });

  test('sources that each begin in a damaged stretch still mend each other', async () => {
    const servents = [await serve(inBlocks(0, 1, 2, 3), tree), await serve(inBlocks(4, 5, 6, 7), tree)];
    await expectFile(await startDownload(link(servents, root)));
  });

  test('a block that nobody has right fails the download, and is all that the next run fetches', async () => {
    const servents = [await serve(inBlocks(7), tree), await serve(inBlocks(7), tree)];
    const first = await startDownload(link(servents, root));
    expect((await first.settle()).message).toBe("no source is left with a sound copy of 1 of the file's blocks");
    expect(total(servents)).toBeLessThan(data.length + 4 * BLOCK);
    const sound = await serve(data);
    await expectFile(await startDownload(link([sound]), { out: first.out }));
    expect(sound.sent).toBe(BLOCK);
  });
});

test("a servent's tree also checks a web server", async () => {
  const web = await startWeb({ f: garbage }, ({ head, start, end }) => {
    void until(() => servent.trees).then(() => head().end(garbage.subarray(start, end)));
    return true;
  });
  const servent = await serve(data, tree, { gate: ({ number }) => number > 1 && run.noted(/do not match/) });
  const run = await startDownload(link([servent], `&as=${web.url}f`));
  await expectFile(run);
  expect(run.sources()[1]).toMatchObject({ kind: 'mirror', bytes: 0, state: 'dropped' });
});

test('the two blocks of one piece may come from different sources', async () => {
  const { data, tree, link, serve, withRoot } = fileOf(MiB);
  const halves = (first: number) =>
    damaged(
      data,
      range(4).map((piece) => piece * BLOCK + first),
    );
  expect(tree.blockBytes).toBe(BLOCK / 2);
  const servents = [await serve(halves(0), tree), await serve(halves(BLOCK / 2), tree)];
  await expectFile(await startDownload(link(servents, withRoot)), data);
});

test('a bad block that two sources shared is held against neither, and then comes from one', async () => {
  const coarse = TigerTree.of(data, 2);
  const servents = [await serve(inBlocks(1), coarse), await serve(inBlocks(12), coarse)];
  const run = await startDownload(link(servents, withRoot));
  await expectFile(run);
  expect(coarse.blockBytes).toBe(2 * MiB);
  for (const note of run.download.report().notes) expect(note).toMatch(/sent a block that/);
});

describe('a block that is in dispute', () => {
  /** The first block has eight pieces. Two sources have shared it, and it has failed. */
  function disputed() {
    const clock = new VirtualClock();
    const store = new Store(scratchDir(), Content.plain('f', data.length), false);
    onTestFinished(() => store.close());
    const picker = new Picker(store, clock, seededRandom(1));
    const repair = new Repair({ treeRoot: tree.root, length: data.length }, clock, noop, noop);
    const [slow, honest] = [{ bytes: 0 }, { bytes: 0 }];
    repair.watch(picker.board);
    repair.offer(honest, TigerTree.of(data, 2));
    const give = (fetcher, bytes: Buffer, start: number, end: number) =>
      picker.sweep(fetcher, { start, end }).accept(bytes.subarray(start, end));
    give(slow, garbage, 0, BLOCK);
    give(honest, data, BLOCK, data.length);
    /** The honest source asks for work every second, and does it at once. Gives the seconds until all is held. */
    const secondsWith = (meanwhile: () => void) => {
      for (; !store.complete && clock.now() < 3_600_000; clock.advance(1000)) {
        meanwhile();
        for (let run; !store.complete && (run = picker.runForMirror(honest, () => true));)
          run.accept(data.subarray(run.start, run.end));
      }
      expect([store.complete, repair.badBlocksOf(honest)]).toEqual([true, 0]);
      return clock.now() / 1000;
    };
    return { picker, slow, give, secondsWith };
  }

  test('is taken from a source that never finishes its piece', () => {
    const { picker, slow, secondsWith } = disputed();
    picker.sweep(slow, { start: 0, end: BLOCK }).accept(garbage.subarray(0, 1));
    expect(secondsWith(noop)).toBeLessThan(60);
  });

  test('is taken from a source that is always first, and gives a wrong byte at a time', () => {
    const { picker, slow, give, secondsWith } = disputed();
    const trickle = (at = picker.board.resumePoint(0)) => give(slow, garbage, at, at + 1);
    expect(secondsWith(trickle)).toBeLessThan(60);
  });
});

test('a source that only wrote over what another gave is a suspect too', async () => {
  const half = 100 * KiB;
  const honest = await serve(data, undefined, {
    gate: ({ number, send, say }) =>
      number <= 2 && (number === 1 ? send([], { start: 0, end: half }) : say('HTTP/1.1 503 Busy'), ANSWERED),
  });
  const spoiler = await serve(garbage, undefined, {
    gate: ({ number, send, say }) => (
      number === 1 ? send([], { start: 0, end: half }) : say('HTTP/1.1 404 No'),
      ANSWERED
    ),
  });
  const run = await startDownload(link([honest]));
  await run.noted(/busy/);
  run.download.add(Servent.at(new Switchboard(), `http://${spoiler.address}/uri-res/N2R?urn:sha1:${urnHash(data)}`));
  await run.noted(/404/);
  await expectFile(run);
});

test('under node --jitless, a tree mends the file once its SHA-1 has failed', async () => {
  const { data, tree, link, serve } = fileOf(257 * KiB);
  const bad = await serve(damaged(data, [BLOCK]), tree);
  const good = await serve(data, undefined, { gate: () => until(() => bad.trees) });
  const out = scratchDir();
  const { stderr } = await runGet([link([bad, good]), '--out', out], { env: { NODE_OPTIONS: '--jitless' } });
  expect(stderr).toContain(`${bad.address} sent a block that does not match`);
  expect(readFileSync(join(out, 'f')).equals(data)).toBe(true);
  expect(bad.sent).toBe(data.length);
});

test('damage in what an earlier run left is found by a tree, and the rest is kept', async () => {
  const plain = await serve(inBlocks(2), undefined, { gate: ({ number }) => number > 1 && never() });
  const first = await startDownload(link([plain]));
  await until(() => plain.requests.length === 2);
  await first.stop();
  const sound = await serve(data, tree);
  await expectFile(await startDownload(link([sound]), { out: first.out }));
  expect(sound.sent).toBe(data.length - MiB + BLOCK);
});

test('a file that was whole before any tree came is mended too', async () => {
  const { data, tree, link, serve } = fileOf(900 * KiB);
  const bad = await serve(damaged(data, [300 * KiB]), tree);
  const good = await serve(data, undefined, { gate: () => until(() => bad.trees) });
  await expectFile(await startDownload(link([bad, good])), data);
  expect(bad.sent).toBeLessThan(data.length + 2 * BLOCK);
});

test.for([
  ['at once if the link has its root', withRoot],
  ['when the SHA-1 has failed', ''],
])('a busy gtk-gnutella, which does not name its tree, is asked for it %s', async ([, root]) => {
  const gate = ({ send }) => (send(['Server: gtk-gnutella/1.2.3']), ANSWERED);
  const servent = await serve(inBlocks(7), tree, { gate });
  const run = await startDownload(link([servent], root));
  expect((await run.settle()).message).toContain('a sound copy of 1 of');
  expect(servent.requests.findIndex(({ line }) => line.includes('/N2X?'))).toBe(root ? 1 : 2);
});

test('a servent that named no tree is asked once more before wrong data is thrown away', async () => {
  const gate = ({ send, number }) => number <= 2 && (send(), ANSWERED);
  const run = await startDownload(link([await serve(inBlocks(7), tree, { gate })]));
  expect((await run.settle()).message).toContain('a sound copy of 1 of');
});

describe('a false tree', () => {
  const expectNoBlame = (run, servent) => {
    expect(reportOn(run, servent)).toMatchObject({ state: 'standby', note: undefined });
    expect(run.download.report().notes.join()).not.toContain(servent.address);
  };

  test.for([
    ['wrong everywhere', garbageTree],
    ['wrong in one block', TigerTree.of(inBlocks(6))],
  ])('that is %s costs a lone source with the right bytes nothing', async ([, falseTree]) => {
    const servent = await serve(data, falseTree);
    const run = await startDownload(link([servent]));
    await expectFile(run);
    expect([servent.trees, servent.sent]).toEqual([1, data.length]);
    expectNoBlame(run, servent);
  });

  test.for([
    ['no tree', undefined],
    ['the true one', tree],
  ])("that fits its giver's false file loses to an honest source with %s", async ([, honestTree]) => {
    const liar = await serve(garbage, garbageTree);
    const honest = await serve(data, honestTree, { gate: () => until(() => liar.trees) });
    const run = await startDownload(link([liar, honest]));
    await expectFile(run);
    expectNoBlame(run, honest);
    for (const { headers } of liar.requests) expect(headers['X-NAlt']).toBeUndefined();
  });

  test('whose giver then stalls holds the download up only for a while', async () => {
    const queue = ({ say, number }) =>
      number > 1 && (say('HTTP/1.1 503 Queued', 'X-Queue: position=2,pollMin=40', 'Content-Length: 0'), ANSWERED);
    const liar = await serve(garbage, garbageTree, { gate: queue });
    const honest = await serve(data, undefined, { gate: () => until(() => liar.requests.length > 2) });
    const run = await startDownload(link([liar, honest]));
    await run.noted(/do not match/);
    run.clock.advance(PATIENCE.leastMs);
    await until(() => honest.sent >= data.length - MiB);
    await run.noted(/do not match/);
    run.clock.advance(PATIENCE.leastBeforeStartingOverMs);
    await expectFile(run);
    expectNoBlame(run, honest);
  });

  test('that comes again with more levels does not keep an honest source away for good', async () => {
    const stall = ({ number }) => number > 1 && never();
    const liar = await serve(garbage, TigerTree.of(garbage, 4), { gate: stall });
    const honest = await serve(data, undefined, { gate: () => until(() => liar.trees) });
    const run = await startDownload(link([liar, honest]));
    await run.noted(/do not match/);
    const asked = honest.requests.length;
    run.download.repair.offer({ bytes: 0 }, garbageTree);
    run.clock.advance(PATIENCE.leastMs);
    await until(() => honest.requests.length > asked, 'the honest source to be asked again');
  });

  test('that many liars share costs one false file', async () => {
    const liars = await Promise.all(range(10).map(() => serve(garbage, garbageTree)));
    const gate = () => until(() => liars.some(({ trees }) => trees));
    const honest = [await serve(data, undefined, { gate }), await serve(data, undefined, { gate })];
    const run = await startDownload(link([...liars, ...honest]));
    await expectFile(run);
    expect(total(liars)).toBeLessThan(3 * data.length);
    for (const servent of honest) expectNoBlame(run, servent);
  });

  test('leaves no charge on a source after a new start, even if that source is never needed', async () => {
    const roster = new Roster({ clock: new VirtualClock() });
    roster.add({ kind: 'servent', name: 'a', bytes: 0, run: () => Promise.reject(new Useless('sent bad blocks')) });
    await roster.run(new AbortController().signal, false);
    expect(roster.entries[0].trouble).toBe('sent bad blocks');
    roster.startOver(undefined, '');
    expect(roster.entries[0]).toMatchObject({ state: 'ready', trouble: undefined });
  });

  test('is not even fetched when the link has another root', async () => {
    const servent = await serve(data, garbageTree);
    await expectFile(await startDownload(link([servent]).replace(/sha1:(\w+)/, `bitprint:$1.${tree.root}`)));
    expect(servent.trees).toBe(0);
  });

  test.for([
    ['does not hash to its root', encodeThex(garbageTree)],
    ['is no tree', Buffer.from('<html>')],
    ['is too large', Buffer.alloc(2 * MAX_THEX_BYTES)],
  ])('that %s is asked for once, and left alone', async ([, thex]) => {
    const servent = await serve(data, tree, { thex });
    await expectFile(await startDownload(link([servent])));
    expect([servent.trees, servent.sent]).toEqual([1, data.length]);
  });
});

test('a servent that never finishes its tree goes on with the data', async () => {
  const servent = await startServent(data, ({ line, say, send }) =>
    line.includes('/tree') ? say('HTTP/1.1 200 OK', 'Content-Length: 99') : send([`X-Thex-URI: /tree;${tree.root}`]),
  );
  const run = await startDownload(link([servent]));
  await until(() => servent.requests.length === 2);
  run.clock.advance(TREE_WAIT_MS);
  await expectFile(run);
});

test('a long request is cut short when it runs into what another source gave, and a bad block is waiting', async () => {
  const { data, tree, link, serve } = fileOf(12 * MiB);
  const slowly = async ({ say, socket, start, end }) => {
    say('HTTP/1.1 206 OK', `Content-Range: bytes ${start}-${end - 1}/${data.length}`, `Content-Length: ${end - start}`);
    await until(() => run.download.repair.unmended > 0);
    // The rest never comes, so only hanging up can finish the download.
    socket.write(data.subarray(start, 9 * MiB));
    return ANSWERED;
  };
  const late = await serve(damaged(data, [data.length - 1]), tree);
  const first = await serve(data, tree, { gate: (exchange) => exchange.number === 3 && slowly(exchange) });
  const run = await startDownload(link([first]));
  await until(() => run.download.picker?.board.taken[4] && first.requests.length === 3);
  run.clock.advance(1000);
  run.download.add(Servent.at(new Switchboard(), `http://${late.address}/uri-res/N2R?urn:sha1:${urnHash(data)}`));
  await expectFile(run, data);
  expect(first.sockets.size).toBe(2);
});

test('only so many trees are kept', () => {
  const trees = new Trees(undefined);
  const wanted = range(2 * MAX_TREES).filter((seed) => {
    const [source, tree] = [{ bytes: 0 }, new TigerTree(400 * KiB, noise(48, seed))];
    trees.hear(source, tree.root);
    return trees.wantsFrom(source, tree.size) && (trees.add(source, tree), true);
  });
  expect(wanted).toHaveLength(MAX_TREES);
});

/** `SEEDS=2000` searches further. */
const SEEDS = Number(process.env.SEEDS ?? 12);

test(
  'whatever trees say, one source with the right file is enough, and is never blamed',
  { timeout: 60_000 + 2000 * SEEDS },
  async () => {
    const files = [fileOf(2 * MiB), fileOf(2 * MiB + 300 * KiB)];
    for (let seed = 1; seed <= SEEDS; seed++) {
      const random = seededRandom(seed);
      const below = (limit: number) => randomBelow(random, limit);
      const pick = (...choices) => choices[below(choices.length)];
      const { data, tree, link, serve, withRoot } = pick(...files);
      const spoilt = () =>
        damaged(
          data,
          range(pick(1, 3, 40)).map(() => below(data.length)),
          1 + below(255),
        );
      const treeOf = (bytes: Buffer) => TigerTree.of(bytes, pick(1, 2, 4));
      const gate = ({ send, extra, start, end, socket }) => {
        if (below(4) > 0) return false;
        send(extra, { start, end: Math.min(end, start + 100 * KiB + below(MiB)) });
        if (below(2) === 0) socket.end();
        return ANSWERED;
      };
      const servents = [];
      for (let count = 1 + below(3); count > 0; count--) {
        const copy = spoilt();
        const given = pick(
          () => undefined,
          () => tree,
          () => treeOf(data),
          () => treeOf(copy),
          () => treeOf(spoilt()),
        )();
        servents.push(await serve(copy, given, { gate }));
      }
      const honest = await serve(data, pick(undefined, undefined, tree), { gate });
      servents.splice(below(servents.length + 1), 0, honest);

      const run = await startDownload(link(servents, pick('', '', withRoot)), { listen: undefined });
      const outcome = await run.settle();
      const story = `seed ${seed}: ${JSON.stringify(run.sources())}`;
      expect([outcome, readdirSync(run.out)], story).toEqual([join(run.out, 'f'), ['f']]);
      expect(readFileSync(outcome).equals(data), story).toBe(true);
      const said = [
        reportOn(run, honest).note,
        ...run.download.report().notes.filter((note) => note.startsWith(`${honest.address} `)),
      ];
      expect(said.join(), story).not.toMatch(/not match/);
      for (const { requests, close } of servents) {
        expect(
          requests.flatMap(({ headers }) => headers['X-NAlt']?.split(', ')),
          story,
        ).not.toContain(honest.address);
        close();
      }
    }
  },
);
