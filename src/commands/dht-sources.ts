import { consoleAddressFile, reachableAt, readToken } from '../admin/console/access.js';
import { ConsoleClient, failureIn } from '../admin/console/client.js';
import type { SourcesAnswer } from '../admin/console/commands/dht.js';
import { silentLog } from '../base/log.js';
import { interruptible, sleep } from '../download/waiting.js';
import { loadSettings } from '../settings/load.js';
import type { SourceQuery } from '../wire/source-query.js';
import { sha1Urn } from '../wire/urn.js';

/** A node that has just started needs a moment to find its contacts. */
const NO_CONTACTS_RETRY_MS = 1000;

async function ask(client: ConsoleClient, command: string): Promise<string> {
  let answer = '';
  await client.run(`${command} --json`, (line) => (answer += line));
  return answer;
}

async function follow(client: ConsoleClient, dataDir: string, query: SourceQuery): Promise<void> {
  const { sha1, firewalled, clock, signal, onFound } = query;
  let mayLogIn = true;
  for (let known = 0; !signal.aborted && client.open;) {
    const line = await ask(client, `sources ${sha1} ${known + 1}`);
    const failure = failureIn(line);
    // A console that listens beyond loopback shows nothing without its token.
    if (mayLogIn && failure?.error.startsWith('log in first')) {
      mayLogIn = false;
      await ask(client, `auth ${await readToken(dataDir)}`);
      continue;
    }
    if (failure || !client.open) return;
    const { done, contacts, sources } = JSON.parse(line) as SourcesAnswer;
    for (const { url } of sources)
      if (!(firewalled && url.startsWith('push:')))
        onFound(`magnet:?xt=${sha1Urn(sha1)}&xs=${encodeURIComponent(url)}`);
    known = sources.length;
    if (contacts === 0) await sleep(clock, NO_CONTACTS_RETRY_MS, signal);
    else if (done) return;
  }
}

/** Asks the DHT of the node that runs from `dataDir`, through its console. It finds nothing if the node has no DHT. */
export async function searchLocalDht(dataDir: string | undefined, query: SourceQuery): Promise<void> {
  const { settings } = await loadSettings({ 'data-dir': dataDir });
  const address = await consoleAddressFile(settings.dataDir, silentLog).load();
  if (!address) return;
  const client = await ConsoleClient.open(reachableAt(address));
  const close = (): void => client.close();
  await interruptible(query.signal, close, () => follow(client, settings.dataDir, query)).finally(close);
}
