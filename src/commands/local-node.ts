import { consoleAddressFile, reachableAt } from '../admin/console/access.js';
import { ConsoleClient } from '../admin/console/client.js';
import { silentLog } from '../base/log.js';
import { loadSettings } from '../settings/load.js';
import { parseEndpoint, type Endpoint } from '../wire/address.js';

/** Where the node that runs from `dataDir` says that it listens, which its flags may have set. */
async function askRunningNode(dataDir: string): Promise<Endpoint | undefined> {
  const address = await consoleAddressFile(dataDir, silentLog).load();
  if (!address) return undefined;
  const client = await ConsoleClient.open(reachableAt(address));
  let answer = '';
  await client.run('status --json', (line) => (answer += line)).finally(() => client.close());
  return parseEndpoint((JSON.parse(answer) as { address: string }).address);
}

/** The Gnutella address of this user's node: that of the running one, or else the one in the settings. */
export async function localNode(dataDir: string | undefined): Promise<Endpoint> {
  const { settings } = await loadSettings({ 'data-dir': dataDir });
  const running = await askRunningNode(settings.dataDir).catch(() => undefined);
  return reachableAt(running ?? { ip: settings.host, port: settings.port });
}
