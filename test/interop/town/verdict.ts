import type { Cast } from './cast.js';
import type { ClosedLink, Resident } from './resident.js';

const FAULTS_SHOWN = 15;
const AT_ONCE_MS = 3000;

/** Prints each check with what speaks against it. True if all have passed. */
export async function judge(cast: Cast, residents: Resident[], untidy: { searches: number; answered: number }) {
  const { nodes, planted, probers } = cast;
  const nameOf = (ip: string) => residents.find(({ address }) => address.ip === ip)?.name ?? ip;
  const isProber = (ip: string) => probers.some((prober) => prober.ip === ip);
  const nodeIps = nodes.map(({ address }) => address.ip);

  const aborted = new Map(residents.map((resident) => [resident.address.ip, resident.abortedHandshakes?.() ?? 0]));
  /** Why a link that gtk-gnutella ended as it began is no fault. */
  const excuseFor = ({ ip, reason, ageMs = Infinity }: ClosedLink) => {
    if (ageMs > AT_ONCE_MS) return undefined;
    if (reason.includes('Too many ultra connections')) return 'it had dialled more ultrapeers than it keeps';
    if (!aborted.get(ip)) return undefined;
    aborted.set(ip, aborted.get(ip)! - 1);
    return 'TLS was too quick for it';
  };

  const links = new Set<string>();
  const [closed, blame]: [string[], string[]] = [[], []];
  for (const resident of residents) {
    const { name } = resident;
    for (const ip of await resident.neighbours()) if (!isProber(ip)) links.add([name, nameOf(ip)].sort().join());
    for (const link of resident.closedLinks().filter(({ ip }) => !isProber(ip))) {
      const excuse = excuseFor(link);
      if (excuse) console.log(`${nameOf(link.ip)} gave up a new link with ${name}, since ${excuse}.`);
      else closed.push(`${name} lost ${nameOf(link.ip)}${link.reason && `: ${link.reason}`}`);
    }
    for (const complaint of await resident.complaints(nodeIps)) blame.push(`${name}: ${complaint}`);
  }
  const thrownOut = nodes.flatMap((node) => node.closedLinks()).filter(({ ip }) => isProber(ip)).length;

  const probes = [...probers[0]!.sent.keys()];
  const timesSent = (probe: string) => probers.reduce((total, { sent }) => total + sent.get(probe)!, 0);
  const describe = ({ searcher, owner, words }: Cast['planted'][number]) =>
    `${searcher} from ${owner}: ${words.join(' ')}`;
  const late = planted.filter(({ foundAt }) => foundAt && foundAt > 1);
  const firstTries = planted.filter(({ foundAt }) => foundAt === 1).length;

  const passed = [
    check(
      `No link closed but the probers' (${links.size} links are up; the probers' closed ${thrownOut} times)`,
      closed,
    ),
    check('Nobody blames a node', blame),
    check(
      `Every planted file was found (${planted.length} files, ${firstTries} at the first try)`,
      planted.filter(({ foundAt }) => !foundAt).map(describe),
    ),
    check(
      `Every probe was sent (${probes.length} kinds, ${probes.reduce((total, probe) => total + timesSent(probe), 0)} times)`,
      probes.filter((probe) => timesSent(probe) === 0),
    ),
  ];
  console.log(`\n${untidy.answered} of ${untidy.searches} searches for untidy files had results.`);
  for (const file of late) console.log(`Found at try ${file.foundAt}: ${describe(file)}`);
  return passed.every(Boolean);
}

function check(claim: string, faults: string[]) {
  console.log(`${faults.length === 0 ? 'PASS' : 'FAIL'}  ${claim}`);
  for (const fault of faults.slice(0, FAULTS_SHOWN)) console.log(`        ${fault.slice(0, 300)}`);
  if (faults.length > FAULTS_SHOWN) console.log(`        and ${faults.length - FAULTS_SHOWN} more`);
  return faults.length === 0;
}
