// One endpoint takes a whole batch, so that fragments meet each other and acknowledgements meet their messages.
import assert from 'node:assert/strict';
import { deflateSync } from 'node:zlib';
import { seededRandom } from '../../../src/base/random.js';
import { REASSEMBLY_LIMITS } from '../../../src/udp/reassembler.js';
import { isPacket, MAX_REASSEMBLED_BYTES } from '../../../src/wire/semi-reliable.js';
import { fieldsOf, fragmentsOf, gta } from '../../support/gta.js';
import { Endpoint } from '../../udp/support.js';
import * as samples from '../samples.js';
import { attempt, type Check, type Target } from '../target.js';

const INPUTS_PER_MESSAGE = 50;
const INPUTS_PER_REST = 2000;

const SAMPLES = [
  ...fragmentsOf(samples.CLAIMS[0], 1, 476),
  ...fragmentsOf(samples.HITS[0], 2, 40),
  ...fragmentsOf(deflateSync(samples.HITS[1]), 3, 60, 3),
  ...[gta(0, 0, 1, 0), gta(0x10, 0, 3, 0), gta(0x20, 0, 3, 0, [2, 0, 0, 2]), gta(0x30, 0, 1, 0, [2, 0, 0, 5])],
  ...[gta(2, 2, 0, 0), gta(0, 0, 0, 0)],
];

function start(): Check {
  const end = new Endpoint();
  const random = seededRandom(1);
  let [inputs, messages, awaited] = [0, 0, 0];
  return (input) => {
    if (inputs++ % INPUTS_PER_MESSAGE === 0) {
      awaited = fieldsOf(end.send(100 + Math.floor(random.fraction() * 5000))[0]).sequence;
      messages++;
    }
    if (!isPacket(input)) return false;
    const datagram = Buffer.from(input);
    // Sequence number 0 stands for the message that we have under way.
    if (datagram.readUInt16BE(4) === 0) datagram.writeUInt16BE(awaited, 4);
    const result = attempt(() => ({ whole: end.receive(datagram) }));
    datagram.fill(0xee);
    assert((result?.whole?.length ?? 0) <= MAX_REASSEMBLED_BYTES, 'a message that is too large');
    assert(end.udp.reassembler.bytesHeld <= REASSEMBLY_LIMITS.perAddress, 'one address holds too much');
    const answers = end.take().filter((sent) => fieldsOf(sent).count === 0);
    assert(answers.length <= 1 && answers.every(({ length }) => length <= 12), 'more than one small answer');

    const rests = inputs % INPUTS_PER_REST === 0;
    end.after(rests ? 60_000 : 20);
    assert.equal(end.endings.length + end.udp.pending, messages, 'a message ended twice, or never');
    if (rests) assert.deepEqual([end.udp.reassembler.bytesHeld, end.udp.pending, end.clock.pendingTimers], [0, 0, 0]);
    return result !== undefined;
  };
}

export const semiReliable: Target = { name: 'semi-reliable', samples: SAMPLES, start };
