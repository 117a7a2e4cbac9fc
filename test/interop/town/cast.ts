// Who lives in the town, and who dials whom. gtk-gnutella and LimeWire add links of their own as they hear of hosts.
import { until } from '../../support/wait.js';
import { startScreen } from '../support/screen.js';
import { untidyFolder } from './folders.js';
import { startGtkResident } from './gtk-resident.js';
import { startLimeResident } from './lime-resident.js';
import { startOsqh } from './osqh-resident.js';
import type { Resident, Search } from './resident.js';
import { startScriptedSearcher } from './scripted-searcher.js';
import { plantFiles } from './searches.js';
import { SizeProber } from './size-prober.js';

/** gtk-gnutella takes 192.0.2.0/24 for unroutable, so nobody lives there. */
const SHARERS = {
  'osqh 1': '198.51.100.11',
  'osqh 2': '203.0.113.12',
  'osqh 3': '198.51.100.13',
  'gtk-gnutella ultrapeer 1': '203.0.113.21',
  'gtk-gnutella ultrapeer 2': '198.51.100.22',
  'gtk-gnutella leaf 1': '198.51.100.23',
  'gtk-gnutella leaf 2': '203.0.113.24',
  'LimeWire ultrapeer': '198.51.100.31',
  'LimeWire leaf 1': '198.51.100.32',
  'LimeWire leaf 2': '203.0.113.33',
};
type Sharer = keyof typeof SHARERS;

/** Leaves that only search, each with its address and its ultrapeer. */
const SCRIPTED: Record<string, [string, Sharer]> = {
  'searcher at osqh 1': ['203.0.113.41', 'osqh 1'],
  'searcher at osqh 3': ['203.0.113.42', 'osqh 3'],
  'searcher at gtk-gnutella 1': ['198.51.100.43', 'gtk-gnutella ultrapeer 1'],
  'searcher at gtk-gnutella 2': ['198.51.100.44', 'gtk-gnutella ultrapeer 2'],
};
const GTK_EDITION = process.env.GTK_GNUTELLA_GUI;
const SEARCHING_SHARERS: Sharer[] = [
  'LimeWire ultrapeer',
  'LimeWire leaf 1',
  'LimeWire leaf 2',
  ...(GTK_EDITION ? (['gtk-gnutella leaf 1'] as const) : []),
];

/** Everybody, started and linked. `residents` and `cleanUps` are filled on the way, so that a failure leaves nothing. */
export async function startCast(minutes: number, cli: string, residents: Resident[], cleanUps: (() => unknown)[]) {
  const folders = Object.fromEntries(
    Object.keys(SHARERS).map((name) => [name, untidyFolder({ safeForLimeWire: name.startsWith('LimeWire') })]),
  );
  const searcherNames = [...SEARCHING_SHARERS, ...Object.keys(SCRIPTED)];
  const planted = plantFiles(searcherNames, folders, minutes);
  const moveIn = async <Made extends Resident>(starting: Promise<Made>) => {
    const resident = await starting;
    residents.push(resident);
    return resident;
  };
  const homeOf = (name: Sharer) => ({ ip: SHARERS[name], files: folders[name]! });
  const gtk = (name: Sharer, options = {}) => moveIn(startGtkResident(name, { ...homeOf(name), ...options }));
  const lime = (name: Sharer, options = {}) => moveIn(startLimeResident(name, { ...homeOf(name), ...options }));
  const osqh = (name: Sharer, ...peers: Resident[]) =>
    moveIn(
      startOsqh(
        name,
        SHARERS[name],
        folders[name]!,
        cli,
        peers.map(({ address }) => address),
      ),
    );
  const link = async (from: Resident & { dial: (peer: Resident['address']) => unknown }, to: Resident) => {
    const isLinked = async () => (await to.neighbours()).includes(from.address.ip);
    // gtk-gnutella may give up a handshake, and then has to be told again.
    for (let calls = 0; !(await isLinked()); calls++) {
      if (calls === 3) throw new Error(`${from.name} does not link with ${to.name}`);
      await from.dial(to.address);
      await until(isLinked, 'the link', 45_000).catch(() => undefined);
    }
  };

  const screen = GTK_EDITION ? await startScreen() : undefined;
  cleanUps.push(() => screen?.stop());
  const edition = screen && { program: GTK_EDITION, env: { DISPLAY: screen.display } };
  const starting = [
    gtk('gtk-gnutella ultrapeer 1'),
    gtk('gtk-gnutella ultrapeer 2'),
    gtk('gtk-gnutella leaf 1', { role: 'leaf', ...edition }),
    gtk('gtk-gnutella leaf 2', { role: 'leaf' }),
    lime('LimeWire ultrapeer', { role: 'ultrapeer' }),
    lime('LimeWire leaf 1'),
    lime('LimeWire leaf 2'),
  ] as const;
  // If one fails, the others must have moved in before they can be stopped.
  await Promise.allSettled(starting);
  const [gtkUltrapeer1, gtkUltrapeer2, gtkLeaf1, gtkLeaf2, limeUltrapeer, limeLeaf1, limeLeaf2] =
    await Promise.all(starting);

  const first = await osqh('osqh 1', gtkUltrapeer1);
  const second = await osqh('osqh 2', first, gtkUltrapeer2);
  const third = await osqh('osqh 3', first, second);
  await link(gtkUltrapeer1, third);
  await link(limeUltrapeer, second);
  await link(gtkLeaf1, first);
  await link(gtkLeaf2, third);
  await link(limeLeaf1, first);
  await link(limeLeaf2, third);

  const searches = new Map<string, Search>();
  for (const { name, search } of [limeUltrapeer, limeLeaf1, limeLeaf2, gtkLeaf1])
    if (searcherNames.includes(name)) searches.set(name, search);
  for (const [name, [ip, ultrapeer]] of Object.entries(SCRIPTED)) {
    const { address } = residents.find((resident) => resident.name === ultrapeer)!;
    searches.set(name, (await moveIn(startScriptedSearcher(name, ip, address))).search);
  }
  const nodes = [first, second, third];
  const probers = nodes.map(({ address }, index) => new SizeProber(`203.0.113.${51 + index}`, address));
  return { nodes, limeWires: [limeUltrapeer, limeLeaf1, limeLeaf2], searches, planted, probers };
}

export type Cast = Awaited<ReturnType<typeof startCast>>;
