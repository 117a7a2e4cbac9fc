// One node among four real gtk-gnutellas, for ten minutes. INTEROP_MINUTES changes that.
import { execFile } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { UltrapeerNode } from '../../src/node.js';
import { QueryHashes } from '../../src/routing/qrp/query-hashes.js';
import { defaultSettings } from '../../src/settings/declarations.js';
import { formatEndpoint } from '../../src/wire/address.js';
import { indexKeys, qrpHash, queryWords } from '../../src/wire/keywords.js';
import { runCli } from '../support/cli.js';
import { counted, listen, recordingLog } from '../support/node.js';
import { until } from '../support/wait.js';
import { complaintsOf, dropsOf, TELL_ALL } from './support/blame.js';
import { GtkGnutella, type GtkOptions } from './support/gtk-gnutella.js';
import { pingAsStranger } from './support/stranger.js';

const MINUTES = Number(process.env.INTEROP_MINUTES ?? 10);
const NODE_IP = '198.51.100.2';

const FOREIGN_NAMES = [
  'Café Müller à São Paulo.ogg',
  'Straße in Søndervig.ogg',
  'Щелкунчик Чайковский.ogg',
  'Οδυσσέας ΕΛΎΤΗΣ.ogg',
  '東京物語のサウンドトラック.ogg',
  '아리랑 민요.ogg',
  'ＦＵＬＬ width ﬁnale.ogg',
  'İstanbul ılık.ogg',
  'नमस्ते दुनिया.ogg',
];

const files = (...names: string[]) => Object.fromEntries(names.map((name) => [name, randomBytes(20_000)]));
const CAST = {
  leaf: { ip: '203.0.113.10', role: 'leaf', files: files('harpsichord suite.ogg', ...FOREIGN_NAMES) },
  firewalledLeaf: {
    // With no port it binds to no address, and this is the one that the kernel picks.
    ip: '198.51.100.1',
    role: 'leaf',
    files: files('glockenspiel solo.ogg'),
    // With a port of its own, the node's connect-back would show it that it is not firewalled.
    port: 0,
    settings: { is_firewalled: true },
  },
  dialled: { ip: '203.0.113.12', files: files('bassoon concerto.ogg') },
  caller: { ip: '198.51.100.13', files: files('marimba etude.ogg', 'ocarina tune.ogg') },
} satisfies Record<string, GtkOptions>;

const gtk = {} as Record<keyof typeof CAST, GtkGnutella>;
const logged = recordingLog();
let node: UltrapeerNode;
let linkedAt: number;

const peerOf = (name: keyof typeof CAST) => node.core.peers.find(({ info }) => info.remote.ip === CAST[name].ip);

async function search(words: string, ...flags: string[]) {
  const { code, stdout, stderr } = await runCli([
    'search',
    words,
    '--connect',
    formatEndpoint(node.address),
    '--json',
    '--timeout',
    '8s',
    ...flags,
  ]);
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  return stdout
    .split('\n')
    .slice(0, -1)
    .map((line) => JSON.parse(line));
}

beforeAll(async () => {
  for (const [name, options] of Object.entries<GtkOptions>(CAST)) {
    gtk[name as keyof typeof CAST] = await GtkGnutella.start({
      ...options,
      settings: { ...TELL_ALL, ...options.settings },
    });
  }
  node = await UltrapeerNode.start({ ...defaultSettings(), host: NODE_IP }, logged.log);
  await node.connect({ host: CAST.dialled.ip, port: 6346 });
  for (const name of ['leaf', 'firewalledLeaf', 'caller'] as const) await gtk[name].shell(`node add ${NODE_IP} 6346`);
  await until(() => node.core.peers.length === 4, 'four links');
  linkedAt = performance.now();
  const sharedWords = { leaf: 'harpsichord', firewalledLeaf: 'glockenspiel', dialled: 'bassoon', caller: 'marimba' };
  for (const [name, word] of Object.entries(sharedWords)) {
    const table = () => peerOf(name as keyof typeof CAST)?.qrp;
    await until(() => table() && new QueryHashes([word], []).matches(table()!), `the QRP table of ${name}`, 180_000);
  }
}, 600_000);

afterAll(() => Promise.all([node?.stop(), ...Object.values(gtk).map((servent) => servent.stop())]));

test('it is a leaf, and an ultrapeer dialled in each direction, all over TLS and deflated', () => {
  const link = { tls: true, deflateIn: true, deflateOut: true };
  expect(peerOf('leaf')?.info).toMatchObject({ ...link, role: 'leaf', direction: 'in' });
  expect(peerOf('dialled')?.info).toMatchObject({ ...link, role: 'ultrapeer', direction: 'out' });
  expect(peerOf('caller')?.info).toMatchObject({ ...link, role: 'ultrapeer', direction: 'in' });
});

test.each(FOREIGN_NAMES)('its QRP table has each of our words for %s', (name) => {
  const table = peerOf('leaf')!.qrp!;
  const words = queryWords(name).filter((word) => indexKeys(name).includes(word));
  expect(words.length).toBeGreaterThan(1);
  expect(words.filter((word) => !table.isSet(table.slotOf(qrpHash(word))))).toEqual([]);
});

test("osqh search finds the leaf's file through the node, whatever the accents and the letter case", async () => {
  const results = await search('harpsichord suite');
  expect(results).toMatchObject([{ name: 'harpsichord suite.ogg', size: 20_000, source: '203.0.113.10:6346' }]);
  // It sends names that are only partly composed: "é" as one character, but "à" as two.
  const namesFor = async (words: string) => (await search(words)).map(({ name }) => name.normalize());
  expect(await namesFor('CAFE muller')).toEqual([FOREIGN_NAMES[0]]);
  // gtk-gnutella finds a word that is not in Latin letters only at the start of a name.
  expect(await namesFor('ЩЕЛКУНЧИК')).toEqual([FOREIGN_NAMES[2]]);
});

test("osqh search finds an ultrapeer's file by ordinary OOB", async () => {
  // It uses OOB only once a UDP ping of its own was answered, and it pings the source port of a link that we dialled.
  expect(await search('ocarina tune')).toMatchObject([{ name: 'ocarina tune.ogg', via: 'oob' }]);
  expect(await search('bassoon concerto')).toMatchObject([{ name: 'bassoon concerto.ogg' }]);
});

test('the node claims its OOB hits as a proxy for a leaf', async () => {
  await pingAsStranger(node.address);
  const before = node.core.stats.udpIn.queryHit.messages;
  expect(await search('marimba etude', '--no-oob')).toMatchObject([{ name: 'marimba etude.ogg', via: 'tcp' }]);
  expect(node.core.stats.udpIn.queryHit.messages).toBe(before + 1);
});

test('an HTTP request to the node as a push proxy makes its leaf call the downloader', async () => {
  await search('glockenspiel solo');
  const downloader = await listen('203.0.113.20');
  const guid = peerOf('firewalledLeaf')!.info.guid!.toString('hex');
  const url = `http://${NODE_IP}:6346/gnet/push-proxy?guid=${guid}`;
  const { stdout } = await promisify(execFile)('curl', [
    '-si',
    '--noproxy',
    '*',
    '-H',
    `X-Node: ${formatEndpoint(downloader.address)}`,
    url,
  ]);
  expect(stdout).toMatch(/^HTTP\/1.1 202/);
  const { socket } = await downloader.next();
  expect(String(await until(() => socket.read())).toLowerCase()).toContain(`giv 0:${guid}/`);
});

test(
  'it answers our UDP ping, and our connect-backs show that the node can be reached',
  { timeout: 200_000 },
  async () => {
    const before = node.core.stats.udpIn.pong.messages;
    node.core.discovery.askForHosts(gtk.dialled.address);
    await until(() => node.core.stats.udpIn.pong.messages > before);
    await until(() => node.core.reachability.udp === 'open', 'a UDP connect-back', 150_000);
    expect(node.core.reachability.tcp).toBe('open');
    expect(node.core.ownAddress.public).toEqual({ ip: NODE_IP, port: 6346 });
  },
);

test(
  `the links stay up for ${MINUTES} minutes, and neither side blames the other`,
  { timeout: (MINUTES + 2) * 60_000 },
  async () => {
    for (let round = 0; performance.now() - linkedAt < MINUTES * 60_000; round++) {
      // gtk-gnutella throttles a text that comes again within a minute or two, so each round has its own.
      await search(`bassoon concerto take${round}`);
      await sleep(20_000);
    }
    expect.soft(logged.lines.filter(({ message, peer }) => message === 'link down' && Number(peer) <= 4)).toEqual([]);
    expect
      .soft(
        Object.keys(CAST)
          .map((name) => peerOf(name as keyof typeof CAST)?.id)
          .toSorted(),
      )
      .toEqual([1, 2, 3, 4]);
    for (const [name, servent] of Object.entries(gtk)) {
      expect.soft(await dropsOf(servent), name).toEqual({});
      expect.soft(complaintsOf(servent, NODE_IP), name).toEqual([]);
    }
    const { drops, tcpIn } = node.core.stats;
    expect([drops.malformed, drops.tooLarge, drops.internalError, drops.rateLimit]).toEqual([0, 0, 0, 0]);
    expect([...logged.at('warn'), ...logged.at('error')]).toEqual([]);
    const minutes = ((performance.now() - linkedAt) / 60_000).toFixed(1);
    console.log(
      `Four links up for ${minutes} minutes, with ${tcpIn.ping.messages} pings. The node's drops:`,
      counted(drops),
    );
  },
);
