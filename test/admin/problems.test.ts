import { expect, it } from 'vitest';
import { formatMetrics } from '../../src/admin/metrics.js';
import { verdictOn } from '../../src/admin/status-page/verdict.js';
import { MAX_PROBLEMS, Problems } from '../../src/base/problems.js';
import { recordingLog } from '../support/node.js';
import { addNeighbours, runScript, simulatedConsole } from './support.js';

const deadPeer = (subject: string) => ({ kind: 'peerDown', subject, what: `${subject} is down.`, remedy: 'Start it.' });

it('logs a problem once when it begins and once when it ends', () => {
  const { log, lines } = recordingLog();
  const problems = new Problems(log);
  problems.raise(deadPeer('a'));
  problems.raise({ ...deadPeer('a'), what: 'Still down.\x1b[2J' });
  expect(problems.current).toEqual([{ ...deadPeer('a'), what: 'Still down.\\x1b[2J' }]);
  problems.clear('peerDown', 'b');
  problems.clear('peerDown', 'a');
  problems.clear('peerDown', 'a');
  expect([problems.current, lines.map(({ level }) => level)]).toEqual([[], ['warn', 'info']]);
});

it('holds a bounded number of problems', () => {
  const problems = new Problems();
  for (let host = 0; host < 2 * MAX_PROBLEMS; host++) problems.raise(deadPeer(String(host)));
  expect(problems.current).toHaveLength(MAX_PROBLEMS);
});

it('shows the same problems in status, on the page and in the metrics, until they end', async () => {
  const { core, port, statistics } = await simulatedConsole();
  addNeighbours(core);
  Object.assign(core.reachability, { tcp: 'open', udp: 'open' });
  const views = async () => ({
    status: await runScript(port, 'status\n'),
    headline: verdictOn(statistics().status, 6346).headline,
    metrics: formatMetrics(statistics()).match(/^osqh_problems.*/gm),
  });
  for (const host of ['a', 'b']) core.problems.raise(deadPeer(host));
  expect(await views()).toEqual({
    status: expect.stringMatching(/Problem: a is down\.\s+Start it\.\s+Problem: b is down\./),
    headline: 'Needs attention',
    metrics: ['osqh_problems 2', 'osqh_problems_by_kind{kind="peer_down"} 2'],
  });
  for (const host of ['a', 'b']) core.problems.clear('peerDown', host);
  expect(await views()).toEqual({
    status: expect.stringMatching(/Problems +none/),
    headline: 'Reachable',
    metrics: ['osqh_problems 0'],
  });
});
