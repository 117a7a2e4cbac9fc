import { once } from 'node:events';
import type { AddressInfo, Server } from 'node:net';
import { UserError } from '../base/errors.js';
import { listenCause } from '../net/sockets/ports.js';
import { ignoreError } from '../net/sockets/sockets.js';
import { type Endpoint, formatEndpoint } from '../wire/address.js';

export interface Listener {
  readonly address: Endpoint;
  close(): void;
}

/** `flag` is the prefix of the two flags that set the address. */
export async function listen(server: Server, { ip, port }: Endpoint, flag: 'admin' | 'metrics'): Promise<Endpoint> {
  try {
    await once(server.listen({ host: ip, port }), 'listening');
  } catch (error) {
    const what = `${formatEndpoint({ ip, port })} (${flag === 'admin' ? 'console' : flag})`;
    throw new UserError(
      `cannot listen on ${what}: ${listenCause(error)}; choose another --${flag}-port or --${flag}-host`,
      { cause: error },
    );
  }
  // A failed accept, for want of descriptors, must not stop the node.
  server.on('error', ignoreError);
  return { ip, port: (server.address() as AddressInfo).port };
}
