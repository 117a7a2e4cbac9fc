// The flooding host, in a process of its own, so that its work does not delay the peers that measure.
import { type FloodName, FLOODS } from '../../test/limits/floods.js';

const [port, ...names] = process.argv.slice(2);
process.on('disconnect', () => process.exit());
process.send!('started');
await Promise.all(
  names.map((name) => FLOODS[name as FloodName]({ ip: '127.0.0.1', port: Number(port) }, new AbortController().signal)),
);
