import { expect, it } from 'vitest';
import { qrpTable, query } from '../../support/core-messages.js';
import { Rig } from '../../support/core-rig.js';

const urn = `urn:sha1:${'A'.repeat(32)}`;

it("sends a leaf's query for a bare hash to gtk-gnutella's leaves, whose tables have no hashes", () => {
  const rig = new Rig();
  const leaves = [
    rig.leaf({ userAgent: 'gtk-gnutella/1.2.3' }).send(...qrpTable(['lunar'])),
    rig.leaf({ userAgent: 'gtk-gnutella/1.2.3' }),
    rig.leaf({ userAgent: 'Shareaza 2.7' }).send(...qrpTable([urn])),
    rig.leaf({ userAgent: 'Shareaza 2.7' }).send(...qrpTable(['lunar'])),
  ];
  const reached = (sender, text) => (
    sender.send(query({ text, urn })),
    leaves.map((leaf) => leaf.take('query').length)
  );
  expect(reached(rig.leaf(), '\\')).toEqual([1, 0, 1, 0]);
  expect(reached(rig.leaf(), 'solar')).toEqual([0, 0, 1, 0]);
  expect(reached(rig.ultrapeer(), '\\')).toEqual([0, 0, 1, 0]);
});
