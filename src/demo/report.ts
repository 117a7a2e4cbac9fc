import { UserError } from '../base/errors.js';
import { formatTable } from '../base/table.js';
import { DemoMesh, type DemoRun, NAMES } from './mesh.js';

const INTRODUCTION = `Three real ultrapeers on loopback, between a searcher and a responder that ignores out-of-band (OOB) requests:

    searcher --- A --- B --- C --- responder`;

const ROWS: [label: string, value: (run: DemoRun) => number][] = [
  ['results received', (run) => run.resultsReceived],
  ['hit bytes relayed over TCP', (run) => run.tcpHitBytes],
  ['TCP bytes written, deflated', (run) => run.tcpBytes],
  ['UDP bytes, both ways, with headers', (run) => run.udpWireBytes],
  ...NAMES.map((name): (typeof ROWS)[number] => [`bytes in and out of ${name}`, (run) => run.bytesOf[name]!]),
];

/** Says of each ultrapeer what the figures show. */
function whoGains(withoutOsqh: DemoRun, withOsqh: DemoRun): string {
  const changes = NAMES.map((name) => {
    const saved = withoutOsqh.bytesOf[name]! - withOsqh.bytesOf[name]!;
    return `${name} ${saved >= 0 ? 'is spared' : 'pays'} ${Math.abs(saved).toLocaleString('en-US')}`;
  });
  return `In bytes, ${changes.join(', ')}. C sends the UDP; what OSQH saves goes to the ultrapeers after it.
TCP's headers are not counted here. Hits that come from this far away are the best case.`;
}

export async function runDemo(json: boolean, loss: number): Promise<void> {
  const say = (text: string): void => void (json || console.log(text));
  const onStep = (atMs: number, who: string, what: string): void =>
    say(`${atMs.toFixed(0).padStart(7)} ms  ${who.padEnd(9)}  ${what}`);
  say(`${INTRODUCTION}\n\nWithout OSQH`);
  const withoutOsqh = await new DemoMesh(false, loss, onStep).run();
  say('\nWith OSQH');
  const withOsqh = await new DemoMesh(true, loss, onStep).run();

  const rows = ROWS.map(([label, value]) => [label, value(withoutOsqh), value(withOsqh)]);
  if (loss > 0) rows.push(['datagrams lost', withoutOsqh.datagramsLost, withOsqh.datagramsLost]);
  say(`\n${formatTable(['Measured at the ultrapeers', 'without OSQH', 'with OSQH'], rows).join('\n')}`);
  if (json) console.log(JSON.stringify({ withoutOsqh, withOsqh }));
  if ([withoutOsqh, withOsqh].some((run) => run.resultsReceived < run.resultsSent))
    throw new UserError('not every hit arrived');
  if (withOsqh.resultsBy.osqh === 0 && loss === 0)
    throw new UserError('no hit took the shortcut: does a firewall block UDP on loopback?');
  say(`\n${whoGains(withoutOsqh, withOsqh)}\n\nEvery hit arrived.`);
}
