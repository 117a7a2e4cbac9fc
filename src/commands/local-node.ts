import { consoleAddressFile, reachableAt } from '../admin/console/access.js';
import { ConsoleClient } from '../admin/console/client.js';
import { errorCodes, UserError } from '../base/errors.js';
import { silentLog } from '../base/log.js';
import { loadSettings } from '../settings/load.js';
import { type Endpoint, formatEndpoint, type HostPort, parseEndpoint } from '../wire/address.js';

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

/** The folder in which this user's calls are counted. A command that needs no other setting can do without it. */
export async function dataFolderOf(dataDir: string | undefined): Promise<string | undefined> {
  return (await loadSettings({ 'data-dir': dataDir }).catch(() => undefined))?.settings.dataDir;
}

/** Does `work` through this user's node. If there is none, the error says how to get one. */
export async function throughLocalNode(
  dataDir: string | undefined,
  work: (node: HostPort) => Promise<void>,
): Promise<void> {
  const address = await localNode(dataDir);
  await work({ host: address.ip, port: address.port }).catch((error: unknown) => {
    if (!errorCodes(error).includes('ECONNREFUSED')) throw error;
    throw new UserError(
      `no node is running at ${formatEndpoint(address)} to search through. Start one with \`osqh run --join\` or ` +
        '`osqh run --connect HOST:PORT`, name the --data-dir of one that runs, or name any ultrapeer with --connect HOST:PORT',
    );
  });
}
