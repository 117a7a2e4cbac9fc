import { consoleAddressFile, reachableAt, readToken } from '../admin/console/access.js';
import { ConsoleClient, failureIn } from '../admin/console/client.js';
import type { SourcesAnswer } from '../admin/console/commands/dht.js';
import { silentLog } from '../base/log.js';
import { interruptible, sleep } from '../download/waiting.js';
import { loadSettings } from '../settings/load.js';
import type { SourceQuery } from '../wire/source-query.js';
import { sha1Urn } from '../wire/urn.js';

/** The node may have just started and have no contacts yet, or be busy with other searches. */
const RETRY_MS = 1000;

async function ask(client: ConsoleClient, command: string): Promise<string> {
  let answer = '';
  await client.run(`${command} --json`, (line) => (answer += line));
  return answer;
}

async function follow(client: ConsoleClient, dataDir: string, query: SourceQuery): Promise<boolean> {
  const { sha1, firewalled, clock, signal, onFound } = query;
  let [mayLogIn, wasAnswered] = [true, false];
  for (let known = 0; !signal.aborted && client.open;) {
    const line = await ask(client, `sources ${sha1} ${known + 1}`);
    const failure = failureIn(line);
    // A console that listens beyond loopback shows nothing without its token.
    if (mayLogIn && failure?.error.startsWith('log in first')) {
      mayLogIn = false;
      await ask(client, `auth ${await readToken(dataDir)}`);
      continue;
    }
    if (failure?.error.startsWith('the DHT is busy')) {
      await sleep(clock, RETRY_MS, signal);
      continue;
    }
    if (failure || !client.open) break;
    const { done, answered, sources } = JSON.parse(line) as SourcesAnswer;
    for (const { url } of sources)
      if (!(firewalled && url.startsWith('push:')))
        onFound(`magnet:?xt=${sha1Urn(sha1)}&xs=${encodeURIComponent(url)}`);
    known = sources.length;
    wasAnswered = answered;
    if (done && answered) break;
    if (done) await sleep(clock, RETRY_MS, signal);
  }
  return wasAnswered;
}

/** Asks the DHT of the node that runs from `dataDir`, through its console. False if no answer came from the DHT. */
export async function searchLocalDht(dataDir: string | undefined, query: SourceQuery): Promise<boolean> {
  const { settings } = await loadSettings({ 'data-dir': dataDir });
  const address = await consoleAddressFile(settings.dataDir, silentLog).load();
  if (!address) return false;
  const client = await ConsoleClient.open(reachableAt(address));
  const close = (): void => client.close();
  return interruptible(query.signal, close, () => follow(client, settings.dataDir, query)).finally(close);
}
