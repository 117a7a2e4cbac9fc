import { UserError } from '../base/errors.js';
import { formatTable } from '../base/table.js';
import { DemoMesh, type DemoRun } from './mesh.js';

const INTRODUCTION = `Three real ultrapeers on loopback, between a searcher and a responder that ignores out-of-band (OOB) requests:

    searcher --- A --- B --- C --- responder`;

const ROWS: [label: string, field: Exclude<keyof DemoRun, 'resultsBy'>][] = [
  ['results received', 'resultsReceived'],
  ['hit bytes relayed over TCP', 'tcpHitBytes'],
  ['TCP bytes written, deflated', 'tcpBytes'],
  ['UDP bytes, both ways', 'udpBytes'],
  ['datagrams lost', 'datagramsLost'],
];

export async function runDemo(json: boolean, loss: number): Promise<void> {
  const say = (text: string): void => void (json || console.log(text));
  const onStep = (atMs: number, who: string, what: string): void =>
    say(`${atMs.toFixed(0).padStart(7)} ms  ${who.padEnd(9)}  ${what}`);
  say(`${INTRODUCTION}\n\nWithout OSQH`);
  const withoutOsqh = await new DemoMesh(false, loss, onStep).run();
  say('\nWith OSQH');
  const withOsqh = await new DemoMesh(true, loss, onStep).run();

  const shown = ROWS.filter(([, field]) => field !== 'datagramsLost' || loss > 0);
  const rows = shown.map(([label, field]) => [label, withoutOsqh[field], withOsqh[field]]);
  say(`\n${formatTable(['Measured at the ultrapeers', 'without OSQH', 'with OSQH'], rows).join('\n')}`);
  if (json) console.log(JSON.stringify({ withoutOsqh, withOsqh }));
  if ([withoutOsqh, withOsqh].some((run) => run.resultsReceived < run.resultsSent))
    throw new UserError('not every hit arrived');
  if (withOsqh.resultsBy.osqh === 0 && loss === 0)
    throw new UserError('no hit took the shortcut: does a firewall block UDP on loopback?');
  say('\nEvery hit arrived.');
}
