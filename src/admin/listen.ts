import { once } from 'node:events';
import type { AddressInfo, Server } from 'node:net';
import { errorCode, UserError } from '../base/errors.js';
import type { Problems } from '../base/problems.js';
import { listenCause } from '../net/sockets/ports.js';
import { ignoreError } from '../net/sockets/sockets.js';
import { type Endpoint, formatEndpoint } from '../wire/address.js';

const RETRY_MS = 2000;

export interface Listener {
  readonly address: Endpoint;
  close(): void;
}

/** `flag` is the prefix of the two flags that set the address. An address that the machine lacks, as a VPN's, is awaited. */
export async function listen(
  server: Server,
  { ip, port }: Endpoint,
  flag: 'admin' | 'metrics',
  problems: Problems,
): Promise<Endpoint> {
  // A failed accept, for want of descriptors, must not stop the node.
  server.on('error', ignoreError);
  try {
    await once(server.listen({ host: ip, port }), 'listening');
  } catch (error) {
    const what = `${formatEndpoint({ ip, port })} (${flag === 'admin' ? 'console' : flag})`;
    if (errorCode(error) === 'EADDRNOTAVAIL' && port !== 0) {
      const remedy = `The node keeps trying. Bring that address up, or choose another --${flag}-host.`;
      problems.raise({
        kind: 'addressMissing',
        subject: flag,
        what: `Nothing listens on ${what}: ${listenCause(error)}.`,
        remedy,
      });
      const retry = setInterval(() => server.listen({ host: ip, port }), RETRY_MS);
      const end = (): void => (clearInterval(retry), problems.clear('addressMissing', flag));
      server.once('listening', end).once('close', end);
      return { ip, port };
    }
    throw new UserError(
      `cannot listen on ${what}: ${listenCause(error)}; choose another --${flag}-port or --${flag}-host`,
      { cause: error },
    );
  }
  return { ip, port: (server.address() as AddressInfo).port };
}
