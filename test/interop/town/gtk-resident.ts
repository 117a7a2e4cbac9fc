import type { Endpoint } from '../../../src/wire/address.js';
import { complaintsOf, TELL_ALL } from '../support/blame.js';
import { GtkGnutella, type GtkOptions } from '../support/gtk-gnutella.js';
import type { ClosedLink, Resident, Search } from './resident.js';

/** Its defaults, where the other tests change them for quiet, and a log of every verdict. */
const SETTINGS = {
  stop_host_get: false,
  enable_guess: true,
  prefer_compressed_gnet: true,
  ...TELL_ALL,
  spam_debug: 2,
  ban_debug: 1,
  query_trace: true,
  log_dup_gnutella_same_node: true,
  log_query_hit_records: true,
};

/** What it logs of any neighbour in a small mesh, and holds against none. */
const HARMLESS = [
  // A query comes by several ways, and again with a higher TTL. `REPEATS` finds the repeats that it counts.
  /: Duplicate message$|: dup message from same node$/,
  // Several searchers ask for the same words.
  /: Message throttle$/,
  // The tiny files are on its spam list. `MARKS` finds whether it blames an address for them.
  /SPAM filename\/size hit$|DROP Q-Hit .*: Spam$|SEARCH \w+ QHIT .*\{(\w+, )*SPAM/,
  // It does not know the message that ends a round of OSQH.
  /Vndor GTKG\/11v1/,
];
const MARKS = /hostile|\bBAN|banned|banning/i;
const REPEATS = /: same node \(dups=/;
/** It logs no closed link, so the town looks at its list this often. */
const WATCH_MS = 30_000;

export async function startGtkResident(name: string, options: GtkOptions) {
  const gtk = await GtkGnutella.start({ ...options, settings: SETTINGS });
  // A call that is still being made has `?` for the link's age.
  const neighbours = async (): Promise<string[]> =>
    (await gtk.shell('nodes')).match(/^[\d.]+(?=(:\d+)? +\S+ \S\S +\d)/gm) ?? [];
  const closed: ClosedLink[] = [];
  // A link counts once it has been seen twice: a leaf dials more ultrapeers than it keeps.
  let [seen, lasting]: [string[], string[]] = [[], []];
  const watch = setInterval(async () => {
    const now = await neighbours().catch(() => seen);
    for (const ip of lasting) if (!now.includes(ip)) closed.push({ ip, reason: '' });
    lasting = now.filter((ip) => seen.includes(ip));
    seen = now;
  }, WATCH_MS);

  const blameOf = (ip: string) => {
    const naming = gtk.log.split('\n').filter((line) => line.split(/[^\d.]+/).includes(ip));
    const drops = complaintsOf(gtk, ip).filter((line) => !HARMLESS.some((harmless) => harmless.test(line)));
    return [...new Set([...naming.filter((line) => MARKS.test(line) || REPEATS.test(line)), ...drops])];
  };
  /** Only the GTK edition has this command. */
  const search: Search = async (words) => {
    const since = gtk.log.length;
    await gtk.shell(`search add "${words}"`);
    // The braces hold its verdicts on the entry. `PUSH` is the only one that leaves it in good standing.
    const shown = /name="(.*)", .*\{(PUSH)?\}$/gm;
    return () => [...gtk.log.slice(since).matchAll(shown)].map(([, found]) => found!);
  };
  return {
    name,
    address: gtk.address,
    get log() {
      return gtk.log;
    },
    search,
    dial: ({ ip, port }: Endpoint) => gtk.shell(`node add ${ip} ${port}`),
    neighbours,
    closedLinks: () => closed,
    abortedHandshakes: () => gtk.log.match(/synchronous TLS upgrade deemed impossible/g)?.length ?? 0,
    complaints: async (ips: string[]) => ips.flatMap(blameOf),
    stop() {
      clearInterval(watch);
      return gtk.stop();
    },
  } satisfies Resident & Record<string, unknown>;
}
