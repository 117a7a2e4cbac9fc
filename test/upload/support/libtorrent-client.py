"""Makes a torrent of FOLDER with URL as its web seed, and fetches it into OUT with libtorrent, on loopback only.

Usage: libtorrent-client.py FOLDER URL OUT v1|hybrid. Exits 0 once every piece has passed its hash.
"""
import os
import sys

import libtorrent as lt

folder, url, out, version = sys.argv[1:]
files = lt.file_storage()
lt.add_files(files, folder)
maker = lt.create_torrent(files, 262144, lt.create_torrent.v1_only if version == 'v1' else 0)
maker.add_url_seed(url)
lt.set_piece_hashes(maker, os.path.dirname(folder))

session = lt.session({
    'listen_interfaces': '127.0.0.1:0',
    'outgoing_interfaces': '127.0.0.1',
    'enable_dht': False,
    'enable_lsd': False,
    'enable_upnp': False,
    'enable_natpmp': False,
    'alert_mask': lt.alert_category.error | lt.alert_category.peer | lt.alert_category.status,
    # 30 s by default.
    'urlseed_wait_retry': 1,
})
torrent = session.add_torrent({'ti': lt.torrent_info(maker.generate()), 'save_path': out})
while not torrent.status().is_seeding:
    session.wait_for_alert(200)
    for alert in session.pop_alerts():
        print(alert.message(), flush=True)
