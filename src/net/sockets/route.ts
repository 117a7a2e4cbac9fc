import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { type Endpoint, familyOf } from '../../wire/address.js';

/** Rejects with the system's error if it has no way to the target. Nothing is sent. */
export function checkRoute(target: Endpoint): Promise<void> {
  const socket = createSocket(`udp${familyOf(target.ip)}`);
  socket.connect(target.port, target.ip);
  return once(socket, 'connect')
    .then(() => undefined)
    .finally(() => socket.close());
}

/** False while no interface has the address. Other failures are for the real listener to report. */
export function hasAddress(ip: string): Promise<boolean> {
  const socket = createSocket(`udp${familyOf(ip)}`);
  return once(socket.bind(0, ip), 'listening')
    .then(
      () => true,
      (error: NodeJS.ErrnoException) => error.code !== 'EADDRNOTAVAIL',
    )
    .finally(() => socket.close());
}
