export const PORT_TAKEN = 'the port is forwarded to another machine';

export interface MappingRequest {
  /** Undefined when the node listens on every address. */
  localIp: string | undefined;
  localPort: number;
  outsidePort: number;
  leaseSeconds: number;
}

/** The router may give another port or a shorter lease than was asked for. */
export interface Grant {
  outsideIp: string;
  outsidePort: number;
  leaseSeconds: number;
}

/** One protocol for asking a router to forward a port, for TCP and UDP alike. */
export interface Router {
  readonly name: string;
  /** Also renews. */
  map(request: MappingRequest): Promise<Grant>;
  unmap(request: MappingRequest): Promise<void>;
}
