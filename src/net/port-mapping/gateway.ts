import { readFile } from 'node:fs/promises';
import { endianness } from 'node:os';
import { readIpv4 } from '../../wire/address.js';

/** The IPv4 address of the router that the default route goes through. */
export async function defaultGateway(): Promise<string> {
  // The library runs the `ip` command on Linux, which most containers lack.
  const finding =
    process.platform === 'linux'
      ? readFile('/proc/net/route', 'latin1').then(gatewayIn)
      : import('default-gateway').then(async ({ gateway4async }) => (await gateway4async()).gateway);
  const gateway = await finding.catch(() => undefined);
  if (!gateway) throw Object.assign(new Error('cannot find the default gateway'), { code: 'ENETUNREACH' });
  return gateway;
}

/** The table lists the best of several default routes first. */
function gatewayIn(routes: string): string | undefined {
  const hex = /^\S+\t0{8}\t(?!0{8})(\w{8})\t(?:\S+\t){4}0{8}\t/m.exec(routes)?.[1];
  if (!hex) return undefined;
  const bytes = Buffer.from(hex, 'hex');
  return readIpv4(endianness() === 'LE' ? bytes.reverse() : bytes, 0);
}
