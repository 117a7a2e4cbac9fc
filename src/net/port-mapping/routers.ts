// These are clients of our own, since each library that was tried could be made to spin or crash by a router's answer.
import { natPmp } from './nat-pmp.js';
import type { Router } from './router.js';
import { Upnp } from './upnp.js';

/** NAT-PMP first: it asks only the gateway, where UPnP asks the whole LAN. */
export const ROUTERS: readonly Router[] = [natPmp, new Upnp()];
