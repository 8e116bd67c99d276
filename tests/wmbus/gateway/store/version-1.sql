-- A store as version 1 of the schema wrote it, with simulated meters. Never change this file.
PRAGMA application_id = 1464681043;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE history (
    meter INTEGER NOT NULL,
    meter_time TEXT NOT NULL,
    name TEXT NOT NULL,
    value TEXT NOT NULL,
    first_heard INTEGER NOT NULL,
    PRIMARY KEY (meter, meter_time, name)
) WITHOUT ROWID;
INSERT INTO "history" VALUES(1,'2025-12-31','volume_m3','99',1767225660000);
CREATE TABLE latest (
    meter INTEGER PRIMARY KEY,
    time INTEGER NOT NULL,
    json TEXT NOT NULL
);
INSERT INTO "latest" VALUES(1,1767225720000,'{"time":"2026-01-01T00:02:00.000Z","state":"ok","id":"12345678","manufacturer":"ABC","version":1,"device_type":7,"medium":"water","message":"SND-NR","ci":"7A","access_number":0,"status":0,"alarms":[],"security":{"mode":7,"encrypted":true,"authenticated":true,"counter":2},"radio":{"receiver":"stick","mode":"T1","rssi_dbm":-70.5},"readings":{"volume_m3":100.002},"history":[{"storage":1,"time":"2025-12-31","volume_m3":99}],"records":[{"dib":"04","vib":"13","quantity":"volume","value":100.002,"unit":"m3","obis":"8-0:1.0.0*255"},{"dib":"42","vib":"6C","quantity":"date","value":"2025-12-31","storage":1,"obis":"8-0:0.1.10*255"},{"dib":"44","vib":"16","quantity":"volume","value":99,"unit":"m3","storage":1,"obis":"8-0:1.2.0*255"}],"payload":"2F2F0413A2860100426C3F3C4416630000002F2F2F2F2F2F2F2F2F2F2F2F2F2F","framing":"stripped","frame":"434443047856341201078C2000900F002C2502000000C3C0614A02E4BB537A0000200710EFF26B30F13F2CE59EA4A52082B078F8EE7FC1639022EA728D50AE9FF7FE9A5B"}');
CREATE TABLE memory (
    kind TEXT NOT NULL,
    key TEXT NOT NULL,
    value BLOB NOT NULL,
    PRIMARY KEY (kind, key)
) WITHOUT ROWID;
INSERT INTO "memory" VALUES('counter','12345678:c50e0e8e:up',X'00000002C3C0614A02E4BB53');
INSERT INTO "memory" VALUES('format','0413426c4416',X'01');
INSERT INTO "memory" VALUES('mqtt','wmbus_abc_12345678_07',X'5B747275652C7B226964223A223132333435363738222C226D616E756661637475726572223A22414243222C226465766963655F74797065223A372C226D656469756D223A227761746572222C2272656164696E6773223A7B22766F6C756D655F6D33223A747275657D2C226861735F7369676E616C223A747275657D2C5B7B22766F6C756D655F6D33223A5B313736373232353732302E302C3130302E3030322C32305D7D2C5B5D5D5D');
CREATE TABLE meter (
    number INTEGER PRIMARY KEY,
    id TEXT NOT NULL,
    manufacturer TEXT NOT NULL,
    device_type INTEGER NOT NULL,
    version INTEGER,
    medium TEXT,
    model TEXT,
    name TEXT,
    ours INTEGER NOT NULL,
    first_heard INTEGER NOT NULL,
    last_heard INTEGER NOT NULL,
    state TEXT,
    problem TEXT,
    rssi_dbm REAL,
    UNIQUE (id, manufacturer, device_type)
);
INSERT INTO "meter" VALUES(1,'12345678','ABC',7,1,'water',NULL,NULL,1,1767225660000,1767225720000,'ok',NULL,-70.5);
INSERT INTO "meter" VALUES(2,'87654321','NBR',7,1,'water',NULL,NULL,0,1767225780000,1767225780000,'no_key','encrypted, and no key is known; ask its supplier for the key, then: wmbus keys add 87654321',-70.5);
CREATE TABLE outbox (
    number INTEGER PRIMARY KEY,
    topic TEXT NOT NULL,
    payload TEXT NOT NULL,
    retain INTEGER NOT NULL
);
INSERT INTO "outbox" VALUES(1,'wmbus/12345678','{"time":"2026-01-01T00:01:00.000Z","state":"ok","id":"12345678","manufacturer":"ABC","version":1,"device_type":7,"medium":"water","message":"SND-NR","ci":"7A","access_number":0,"status":0,"alarms":[],"security":{"mode":7,"encrypted":true,"authenticated":true,"counter":1},"radio":{"receiver":"stick","mode":"T1","rssi_dbm":-70.5},"readings":{"volume_m3":100.001},"history":[{"storage":1,"time":"2025-12-31","volume_m3":99}],"records":[{"dib":"04","vib":"13","quantity":"volume","value":100.001,"unit":"m3","obis":"8-0:1.0.0*255"},{"dib":"42","vib":"6C","quantity":"date","value":"2025-12-31","storage":1,"obis":"8-0:0.1.10*255"},{"dib":"44","vib":"16","quantity":"volume","value":99,"unit":"m3","storage":1,"obis":"8-0:1.2.0*255"}],"payload":"2F2F0413A1860100426C3F3C4416630000002F2F2F2F2F2F2F2F2F2F2F2F2F2F","framing":"stripped","frame":"434443047856341201078C2000900F002C250100000085BB8D2BBBFB4D117A00002007105C8CD8FDAC365D5C9AB8562A758968574E0F916510A90AF96BBE701C75C8663B"}',1);
INSERT INTO "outbox" VALUES(2,'wmbus/12345678','{"time":"2026-01-01T00:02:00.000Z","state":"ok","id":"12345678","manufacturer":"ABC","version":1,"device_type":7,"medium":"water","message":"SND-NR","ci":"7A","access_number":0,"status":0,"alarms":[],"security":{"mode":7,"encrypted":true,"authenticated":true,"counter":2},"radio":{"receiver":"stick","mode":"T1","rssi_dbm":-70.5},"readings":{"volume_m3":100.002},"history":[{"storage":1,"time":"2025-12-31","volume_m3":99}],"records":[{"dib":"04","vib":"13","quantity":"volume","value":100.002,"unit":"m3","obis":"8-0:1.0.0*255"},{"dib":"42","vib":"6C","quantity":"date","value":"2025-12-31","storage":1,"obis":"8-0:0.1.10*255"},{"dib":"44","vib":"16","quantity":"volume","value":99,"unit":"m3","storage":1,"obis":"8-0:1.2.0*255"}],"payload":"2F2F0413A2860100426C3F3C4416630000002F2F2F2F2F2F2F2F2F2F2F2F2F2F","framing":"stripped","frame":"434443047856341201078C2000900F002C2502000000C3C0614A02E4BB537A0000200710EFF26B30F13F2CE59EA4A52082B078F8EE7FC1639022EA728D50AE9FF7FE9A5B"}',1);
CREATE TABLE reading (
    series INTEGER NOT NULL,
    time INTEGER NOT NULL,
    telegram INTEGER NOT NULL,
    value TEXT NOT NULL,
    PRIMARY KEY (series, time, telegram)
) WITHOUT ROWID;
INSERT INTO "reading" VALUES(1,1767225660000,1,'100.001');
INSERT INTO "reading" VALUES(1,1767225720000,2,'100.002');
CREATE TABLE series (
    number INTEGER PRIMARY KEY,
    meter INTEGER NOT NULL,
    name TEXT NOT NULL,
    UNIQUE (meter, name)
);
INSERT INTO "series" VALUES(1,1,'volume_m3');
CREATE TABLE store (id TEXT NOT NULL);
INSERT INTO "store" VALUES('d3bb37b06742d993');
CREATE TABLE telegram (
    number INTEGER PRIMARY KEY AUTOINCREMENT,
    meter INTEGER NOT NULL,
    time INTEGER NOT NULL,
    state TEXT NOT NULL,
    problem TEXT,
    alarms TEXT,
    receiver TEXT,
    mode TEXT,
    rssi_dbm REAL,
    framing TEXT,
    frames TEXT NOT NULL,
    fingerprint INTEGER NOT NULL
);
INSERT INTO "telegram" VALUES(1,1,1767225660000,'ok',NULL,NULL,'stick','T1',-70.5,'stripped','434443047856341201078C2000900F002C250100000085BB8D2BBBFB4D117A00002007105C8CD8FDAC365D5C9AB8562A758968574E0F916510A90AF96BBE701C75C8663B',265539097116803667);
INSERT INTO "telegram" VALUES(2,1,1767225720000,'ok',NULL,NULL,'stick','T1',-70.5,'stripped','434443047856341201078C2000900F002C2502000000C3C0614A02E4BB537A0000200710EFF26B30F13F2CE59EA4A52082B078F8EE7FC1639022EA728D50AE9FF7FE9A5B',7411951795934412482);
INSERT INTO "telegram" VALUES(3,2,1767225780000,'no_key','encrypted, and no key is known; ask its supplier for the key, then: wmbus keys add 87654321',NULL,'stick','T1',-70.5,'stripped','1E4452382143658701077A00001025288B56F0718BDD2B179C56DEEA8C7E13',8046493487356268211);
CREATE INDEX meter_neighbours ON meter (number) WHERE NOT ours;
CREATE INDEX telegram_by_meter ON telegram (meter, time);
CREATE INDEX telegram_locked ON telegram (meter, time) WHERE state IN ('no_key', 'wrong_key');
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('telegram',3);
COMMIT;
