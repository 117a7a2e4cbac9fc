import { joinExtensions } from '../../../wire/extensions.js';
import { GGEP_MAGIC, GgepBlock, type GgepFields, type GgepOptions } from '../../../wire/ggep.js';
import { unlessMalformed } from '../../../wire/malformed.js';
import { maskMetadata, maskText, type StandIns } from './stand-ins.js';

const SEPARATOR = 0x1c;
const PORT_LENGTH = 2;

/** Fields that hold no address, and pass as they are. Any field that is named nowhere in this file is removed. */
const WITHOUT_ADDRESS = new Set([
  ...['BH', 'CHAT', 'CT', 'DHT', 'DU', 'FW', 'GTKGV', 'GTKGV1', 'GUE', 'H', 'LF', 'LOC', 'M', 'NP', 'SB', 'SCP', 'SIG'],
  ...['SO', 'TLS', 'TT', 'UP', 'VC', 'WH', 'Z', 'PR', 'PR0', 'PR1', 'PR2', 'PR3', 'PR4', 'PRU'],
  ...['ALT_TLS', 'ALT6_TLS', 'IPP_TLS', 'IPP6_TLS', 'PUSH_TLS', 'PUSH6_TLS'],
]);
const TEXT = new Set(['PATH', 'XQ', 'u']);
/** Lists of addresses with ports, by the length of one address. */
const HOST_LISTS = new Map(Object.entries({ ALT: 4, IPP: 4, PUSH: 4, ALT6: 16, IPP6: 16, PUSH6: 16 }));

/** Rewrites GGEP blocks, and the runs of extensions that hold them. */
export class FieldRewriter {
  removed = 0;

  constructor(private readonly standIns: StandIns) {}

  block(block: GgepBlock | undefined, options?: GgepOptions): Buffer {
    if (!block) return Buffer.alloc(0);
    const changes: GgepFields = Object.fromEntries(
      block.ids.filter((id) => !WITHOUT_ADDRESS.has(id)).map((id) => [id, this.valueFor(block, id)]),
    );
    this.removed += Object.values(changes).filter((value) => !value).length;
    return block.with(changes, options);
  }

  /** What follows a query's text or a hit entry's name, up to the first NUL. */
  extensions(bytes: Buffer): Buffer {
    const parts: Buffer[] = [];
    for (let at = 0; at < bytes.length && bytes[at] !== 0;) {
      const block = GgepBlock.at(bytes, at);
      let end = block?.end ?? at;
      if (block) parts.push(this.block(block, { avoidNul: true }));
      // Nothing can be told apart after a broken block.
      else if (bytes[at] === GGEP_MAGIC) break;
      else {
        while (end < bytes.length && bytes[end] !== SEPARATOR && bytes[end] !== 0) end++;
        parts.push(maskMetadata(bytes.subarray(at, end)));
      }
      at = bytes[end] === SEPARATOR ? end + 1 : end;
    }
    return joinExtensions(...parts);
  }

  private valueFor(block: GgepBlock, id: string): Buffer | undefined {
    const addressLength = HOST_LISTS.get(id);
    const value = addressLength || TEXT.has(id) ? unlessMalformed(() => block.get(id)) : undefined;
    if (!value || !addressLength) return value && maskText(value);
    const hosts: Buffer[] = [];
    for (let at = 0; at + addressLength + PORT_LENGTH <= value.length; at += addressLength + PORT_LENGTH) {
      const portAt = at + addressLength;
      hosts.push(this.standIns.for(value.subarray(at, portAt)), value.subarray(portAt, portAt + PORT_LENGTH));
    }
    return Buffer.concat(hosts);
  }
}
