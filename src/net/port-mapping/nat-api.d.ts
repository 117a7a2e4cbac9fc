// The parts of two libraries that are used here. Neither ships types.

declare module '@silentbot1/nat-api/lib/pmp/index.js' {
  import type { RemoteInfo } from 'node:dgram';
  import { EventEmitter } from 'node:events';

  export default class NatPmpClient extends EventEmitter {
    constructor(gateway: string);
    readonly gateway: string;
    /** A `ttl` of 0 removes the mapping. */
    portMapping(request: {
      type: string;
      private: number;
      public: number;
      ttl: number;
    }): Promise<{ public: number; ttl: number }>;
    externalIp(): Promise<string>;
    onMessage(message: Buffer, from: RemoteInfo): void;
    close(): Promise<void>;
  }
}

declare module '@silentbot1/nat-api/lib/upnp/index.js' {
  export default class UpnpClient {
    constructor(options: { permanentFallback: boolean });
    portMapping(request: {
      protocol: string;
      private: { host: string | undefined; port: number };
      public: number;
      ttl: number;
      description: string;
    }): Promise<unknown>;
    portUnmapping(request: { protocol: string; public: number }): Promise<unknown>;
    externalIp(): Promise<unknown>;
    destroy(): Promise<unknown>;
  }
}

declare module 'default-gateway' {
  export function gateway4async(): Promise<{ gateway: string }>;
}
