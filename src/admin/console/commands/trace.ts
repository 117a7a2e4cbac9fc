import { formatBytes, formatDuration } from '../../../base/format.js';
import type { TraceDetail } from '../../../routing/hits/trace.js';
import { type Command, said } from '../command.js';

const contents = ({ entries, bytes }: { entries: number; bytes: number }): string =>
  `${entries} ${entries === 1 ? 'entry' : 'entries'}, ${formatBytes(bytes)}`;

function inWords(detail: TraceDetail): string {
  switch (detail.event) {
    case 'buffered':
      return contents(detail);
    case 'indication':
      return `${detail.count} offered${detail.attempt > 1 ? `, attempt ${detail.attempt}` : ''}`;
    case 'claim':
      return `${detail.count} wanted${detail.repeated ? ', repeated' : ''}`;
    case 'delivered':
      return `${contents(detail)}, as ${formatBytes(detail.udpBytes)} after ${formatDuration(detail.waitedMs)}${detail.acknowledged ? ', acknowledged' : ''}`;
    case 'exhaustion':
      return 'no more hits';
    case 'relayedByTcp':
    case 'dropped':
      return `${contents(detail)}: ${detail.reason}`;
  }
}

export const trace: Command = {
  usage: 'trace',
  help: "Each step of every OOB query's hits, as it happens",
  group: 'watch',
  run: ({ node, json }) => ({
    start(emit) {
      if (!json) emit(() => said(null, 'Tracing OSQH events, in UTC. Enter or Ctrl-C stops.'));
      return node.core.onTrace((event) =>
        emit(() => {
          const time = new Date().toISOString();
          const line = `${time.slice(11, 23)}  ${event.muid}  ${event.querier.padEnd(21)}  ${event.event.padEnd(12)}  ${inWords(event)}`;
          return said({ time, ...event }, line);
        }),
      );
    },
  }),
};
