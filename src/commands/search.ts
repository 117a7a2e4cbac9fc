import type { CommandModule } from 'yargs';
import { parseQuantity } from '../settings/units.js';
import { DEFAULT_PORT, parseHostPort } from '../wire/address.js';
import { refuseFlag, textFlag } from './flag-values.js';
import { proxyNotice } from './proxy-notice.js';

interface SearchArguments {
  words: string[];
  connect: string | undefined;
  'data-dir': string | undefined;
  timeout: string;
  oob: boolean;
  json: boolean;
}

function timeoutMsOf(text: string): number {
  // Plain numbers are milliseconds elsewhere, but no search is over within a second, so a small one means seconds.
  const ms = parseQuantity(Number(text) < 1000 ? `${text}s` : text, 'duration');
  return ms !== undefined && ms > 0 ? ms : refuseFlag('timeout', text, 'a duration such as 30s');
}

export const searchCommand: CommandModule<object, SearchArguments> = {
  command: 'search <words..>',
  describe: 'Search through an ultrapeer',
  builder: (yargs) =>
    yargs
      .positional('words', {
        type: 'string',
        array: true,
        demandOption: true,
        describe: 'Words, urn:sha1:HASH, or a magnet link',
      })
      .options({
        connect: { ...textFlag, describe: 'Ultrapeer to search through; the local node when not set' },
        'data-dir': { ...textFlag, describe: "The local node's data folder, if it is not the usual one" },
        timeout: { ...textFlag, default: '20s', describe: 'How long to wait for results' },
        oob: { type: 'boolean', default: true, describe: 'Ask for results by UDP, if they can arrive' },
        json: { type: 'boolean', default: false, describe: 'Print each result as one line of JSON' },
      }),
  async handler({ words, connect, 'data-dir': dataDir, timeout, oob, json }) {
    const chosen =
      connect === undefined
        ? undefined
        : (parseHostPort(connect, DEFAULT_PORT) ?? refuseFlag('connect', connect, 'HOST:PORT'));
    const { termsOf } = await import('./typed-search.js');
    const { dataFolderOf, throughLocalNode } = await import('./local-node.js');
    const request = {
      terms: termsOf(words),
      timeoutMs: timeoutMsOf(timeout),
      oob,
      json,
      dataDir: await dataFolderOf(dataDir),
    };
    const { printSearch } = await import('../client/print-search.js');
    const notice = chosen && (await proxyNotice([chosen.host]));
    if (notice) console.error(`${notice}.`);
    if (chosen) return printSearch({ ...request, ultrapeer: chosen });
    await throughLocalNode(dataDir, (ultrapeer) => printSearch({ ...request, ultrapeer }));
  },
};
