import * as fs from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { VirtualClock } from '../../src/base/clock.js';
import { seededRandom } from '../../src/base/random.js';
import { parseAddressRange } from '../../src/net/blocklists/range-syntax.js';
import { AddressPolicy } from '../../src/routing/hosts/address-policy.js';
import { decodeThex } from '../../src/tiger/thex.js';
import { TigerTree } from '../../src/tiger/tree.js';
import * as limits from '../../src/upload/download-mesh.js';
import { TREE_RATE } from '../../src/upload/http/tree-server.js';
import { formatEndpoint } from '../../src/wire/address.js';
import { readExtensions } from '../../src/wire/extensions.js';
import { walkEntries } from '../../src/wire/hit.js';
import { muidOf } from '../../src/wire/message.js';
import { toBase32 } from '../../src/wire/urn.js';
import { ggep, query, vendor } from '../support/core-messages.js';
import { NODE, Rig, times } from '../support/core-rig.js';
import { holdSlot } from './support/http-client.js';
import { LARGE, makeFolders, sha1Of, shareFiles, startSharing, urlOf } from './support/sharing-rig.js';

const SONG = seededRandom(3).bytes(600_000);
const TREE = TigerTree.of(SONG);
const treeUrl = (content) => urlOf(content).replace('N2R', 'N2X');

describe('a Tiger tree', () => {
  it('is not named to a gtk-gnutella that has been queued, which would give up its slot to fetch it', async () => {
    const { get } = await shareFiles({ 'song.ogg': SONG });
    const [gtk, queued] = [
      { 'User-Agent': 'gtk-gnutella/1.2.3' },
      { 'X-Queue': '1.1', 'X-Queued': `position=1; ID=${'0'.repeat(32)}` },
    ];
    const replies = await Promise.all(
      [gtk, queued, { ...gtk, ...queued }].map((headers, at) =>
        get(urlOf(SONG), { ...headers, Range: 'bytes=0-0' }, `127.0.0.${at + 2}`),
      ),
    );
    expect(replies.map(({ status, headers }) => [status, 'x-thex-uri' in headers])).toEqual([
      [206, true],
      [206, true],
      [206, false],
    ]);
  });

  it('is named in a reply and in a hit, and served with no slot, also after a restart', async () => {
    const before = await shareFiles({ 'song.ogg': SONG, abc: 'abc' });
    await before.sharing.stop();
    const { get, sharing } = await startSharing(before, { uploadSlots: 1 });
    const named = (await get(urlOf(SONG), { Range: 'bytes=0-0' })).headers['x-thex-uri'];
    expect(named).toBe(`${treeUrl(SONG)};${TREE.root}`);
    expect(sharing.stats().slotsUsed).toBe(1);
    for (const url of [treeUrl(SONG), named]) {
      const { headers, body } = await get(url);
      expect([headers['content-type'], decodeThex(body, SONG.length, TREE.root).row]).toEqual([
        'application/dime',
        TREE.row,
      ]);
    }
    expect(decodeThex((await get(treeUrl('abc'))).body, 3, TigerTree.of(Buffer.from('abc')).root).depth).toBe(0);
    expect((await get(treeUrl('other'))).status).toBe(404);

    const rig = new Rig();
    rig.core.content = sharing;
    const [hit] = rig
      .ultrapeer()
      .send(query({ text: 'song' }))
      .take('hit');
    const roots = [];
    walkEntries(hit, (_, at, end) => roots.push(toBase32(readExtensions(hit, at, end).ggep.get('TT'))));
    expect(roots).toEqual([TREE.root]);
    expect([...sharing.hashes()]).toContainEqual({
      sha1: sha1Of(SONG),
      size: SONG.length,
      tigerRoot: TREE.root,
      otherSources: 0,
    });
  });

  it('is made again when its file is damaged or lost, and is served with no data folder', async () => {
    const { get, dataDir } = await shareFiles({ song: SONG });
    const file = join(dataDir, 'trees', TREE.root.slice(0, 2), TREE.root);
    const rowFrom = async (ask) => decodeThex((await ask(treeUrl(SONG))).body, SONG.length, TREE.root).row;
    for (const spoil of [
      () => fs.writeFileSync(file, Buffer.alloc(TREE.row.length)),
      () => fs.truncateSync(file, 5),
      () => fs.rmSync(file),
    ]) {
      spoil();
      expect([await rowFrom(get), fs.readFileSync(file)]).toEqual([TREE.row, TREE.row]);
    }
    expect(await rowFrom((await startSharing({ ...makeFolders({ song: SONG }), dataDir: undefined })).get)).toEqual(
      TREE.row,
    );
  });

  it('is not given to one address without limit', async () => {
    const { client, get } = await shareFiles({ abc: 'abc' });
    const connection = await client();
    const statuses = [];
    times(TREE_RATE[1] + 1, () => connection.send(treeUrl('abc')));
    while (statuses.length <= TREE_RATE[1]) statuses.push((await connection.reply()).status);
    expect(statuses).toEqual([...times(TREE_RATE[1], () => 200), 503]);
    expect((await get(treeUrl('abc'), {}, '127.0.0.2')).status).toBe(200);
  });
});

describe('the download mesh', () => {
  const [ANN, BEN, CAT, LAN] = ['198.51.100.1', '198.51.100.2', '198.51.100.3', '192.168.0.9'];
  const SOURCE = '192.0.2.1:6346';

  function setUp() {
    const [clock, policy] = [new VirtualClock(), new AddressPolicy({ lan: false })];
    const mesh = new limits.DownloadMesh({ clock, policy, addressFor: () => NODE });
    return {
      ...{ clock, policy, mesh },
      say: (ip, name, value) => mesh.hear('file', ip, { [name]: value }),
      told: (ip) => mesh.tell('file', ip).map(formatEndpoint),
    };
  }

  it('introduces downloaders to each other, also those that wait, and once on a connection', async () => {
    const { client, get, port, sharing } = await shareFiles({ abc: 'abc', large: LARGE }, { uploadSlots: 1 });
    await holdSlot(port, '/files/pub/large');
    await get(urlOf('abc'), { 'X-Alt': 'tls=8,192.0.2.1,192.0.2.2:7000' }, '127.0.0.2');
    const connection = await client('127.0.0.3');
    connection.send(urlOf('abc'), {}, 'HEAD');
    expect((await connection.head()).headers['x-alt']).toBe(`${SOURCE}, 192.0.2.2:7000`);
    expect((await connection.get(urlOf('abc'))).headers['x-alt']).toBeUndefined();
    const queued = await get(urlOf('abc'), { 'X-Queue': '1.0' }, '127.0.0.4');
    expect(queued).toMatchObject({ status: 503, headers: { 'x-alt': `${SOURCE}, 192.0.2.2:7000`, 'x-queue': '1.0' } });
    expect(sharing.hashOf(sha1Of('abc')).otherSources).toBe(2);
  });

  it('lets no stranger name a private, blocked or unusable address, a web server or the node', () => {
    const { say, told, policy } = setUp();
    policy.ban('x', parseAddressRange('192.0.2.128/25'));
    const bad = ['10.0.0.1', '127.0.0.1', '169.254.1.1', '[::ffff:10.0.0.1]:6346', '[fd00::1]:6346', '192.0.2.200'];
    for (const item of [
      ...bad,
      '0.0.0.0',
      '224.0.0.1',
      '192.0.2.1:0',
      '192.0.2.1:80',
      'example.org',
      formatEndpoint(NODE),
    ])
      say(ANN, 'x-alt', item);
    expect([told(BEN), told(LAN), told('fd00::2')]).toEqual([[], [], []]);
  });

  it('keeps private sources among private hosts, IPv6 among its own, and follows a later ban', () => {
    const { say, told, policy } = setUp();
    say(LAN, 'x-alt', `192.168.0.7, [2001:db8::1]:6346, ${SOURCE}, ${BEN}`);
    expect(told(BEN)).toEqual([SOURCE]);
    policy.ban('x', parseAddressRange('192.0.2.1'));
    expect(told('fd00::2').sort()).toEqual(['192.168.0.7:6346', `${BEN}:6346`, '[2001:db8::1]:6346']);
  });

  it('drops a source when its teller or two others say that it failed, or when it is old', () => {
    const { say, told, clock } = setUp();
    const afterReports = (...reports) => (
      say(ANN, 'x-alt', SOURCE),
      reports.forEach((one) => say(...one, SOURCE)),
      told(LAN)
    );
    expect(afterReports([ANN, 'x-nalt'])).toEqual([]);
    expect(afterReports([BEN, 'x-nalt'], [CAT, 'x-nalt'])).toEqual([]);
    expect(afterReports([BEN, 'x-alt'], [BEN, 'x-nalt'], [BEN, 'x-nalt'])).toEqual([SOURCE]);
    clock.advance(limits.SOURCE_LIFETIME_MS);
    expect(told(LAN)).toEqual([]);
  });

  it("is bounded, and one teller's flood pushes out no other's source", () => {
    const { say, told, mesh } = setUp();
    say(ANN, 'x-alt', SOURCE);
    for (let n = 0; n < 20; n++) say(BEN, 'x-alt', times(50, (port) => `192.0.2.${n + 2}:${2000 + port}`).join());
    const replies = times(4, () => told(CAT));
    expect([replies[0].length, new Set(replies.flat()).size]).toEqual([
      limits.MAX_SOURCES_AT_ONCE,
      limits.MAX_SOURCES_PER_FILE,
    ]);
    expect(replies.flat()).toContain(SOURCE);
    times(limits.MAX_MESH_FILES, (n) => mesh.hear(`file ${n}`, ANN, { 'x-alt': SOURCE }));
    expect(mesh.count('file')).toBe(0);
  });

  it('lets no teller of ever new sources crowd the others out of the replies', () => {
    const { say, told } = setUp();
    say(ANN, 'x-alt', SOURCE);
    for (let n = 0; n < 5; n++) {
      say(BEN, 'x-alt', times(10, (port) => `192.0.2.${n + 2}:${2000 + port}`).join());
      expect(told(CAT)).toContain(SOURCE);
    }
  });

  it('answers HEAD pings of both versions for our files, and keeps silent about others', async () => {
    const { sharing, client } = await shareFiles({ abc: 'abc' }, { uploadSlots: 3 });
    const connection = await client();
    connection.send(urlOf('abc'), { 'X-Alt': `${SOURCE}, 10.0.0.1` }, 'HEAD');
    await connection.head();
    const rig = new Rig();
    rig.core.content = sharing;
    function answerTo(version, flags, content = 'abc', ...rest) {
      const ping = vendor(`LIME/23v${version}`, {}, [flags], `urn:sha1:${sha1Of(content)}`, ...rest);
      rig.datagram(ping, { ip: ANN, port: 6346 });
      const { bytes } = rig.datagrams.pop() ?? {};
      if (bytes) expect([muidOf(bytes), bytes.readUInt16LE(29)]).toEqual([muidOf(ping), version]);
      return bytes?.subarray(31);
    }
    const [packed, threeFree] = [[192, 0, 2, 1, 0xca, 0x18], 0xfd];
    expect(answerTo(2, 0x03)).toEqual(ggep({ C: [1], V: 'OSQH', Q: [threeFree], A: packed }));
    expect(answerTo(2, 0x10, 'abc', ggep({ PUSH: rig.core.guid }))).toEqual(
      ggep({ C: [1], V: 'OSQH', Q: [threeFree] }),
    );
    expect(answerTo(1, 0x03)).toEqual(Buffer.from([2, 1, ...Buffer.from('OSQH'), threeFree, 0, 6, ...packed]));
    expect(answerTo(2, 0x03, 'other')).toBeUndefined();
    expect(times(30, () => answerTo(2, 0)).at(-1)).toBeUndefined();
  });
});
