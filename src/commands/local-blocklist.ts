import { silentLog } from '../base/log.js';
import { Blocklists } from '../net/blocklists/blocklists.js';
import { BanStore } from '../net/files/ban-store.js';
import { AddressPolicy } from '../routing/hosts/address-policy.js';
import { loadSettings } from '../settings/load.js';

/** Whether this user's node refuses an address, by the blocklists in its settings or by a ban from its console. */
export async function localBlocklist(dataDir: string | undefined): Promise<(ip: string) => boolean> {
  const { settings } = await loadSettings({ 'data-dir': dataDir });
  const policy = new AddressPolicy(settings);
  policy.blocklist = (await Blocklists.load(settings.blocklist, silentLog)).ranges;
  (await BanStore.open(settings.dataDir, silentLog)).restore(policy);
  return (ip) => policy.blocks(ip);
}
