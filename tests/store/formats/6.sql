BEGIN TRANSACTION;
CREATE TABLE alembic_version (
	version_num VARCHAR(32) NOT NULL, 
	CONSTRAINT alembic_version_pkc PRIMARY KEY (version_num)
);
INSERT INTO "alembic_version" VALUES('6');
CREATE TABLE deployments (
	name TEXT NOT NULL, 
	position INTEGER NOT NULL, 
	request JSON NOT NULL, 
	embedding JSON NOT NULL, 
	identifiers JSON NOT NULL, 
	serving TEXT NOT NULL, 
	failovers INTEGER NOT NULL, 
	booked BOOLEAN NOT NULL, switchovers JSON DEFAULT '[]' NOT NULL, 
	PRIMARY KEY (name, position)
);
CREATE TABLE drained (
	switch TEXT NOT NULL, 
	PRIMARY KEY (switch)
);
INSERT INTO "drained" VALUES('pri3');
CREATE TABLE leadership (
	generation BIGINT NOT NULL, 
	PRIMARY KEY (generation)
);
INSERT INTO "leadership" VALUES(0);
CREATE TABLE networks (
	name TEXT NOT NULL, 
	uid TEXT NOT NULL, 
	created TEXT NOT NULL, 
	request JSON NOT NULL, 
	embedding JSON NOT NULL, 
	identifiers JSON NOT NULL, 
	serving TEXT NOT NULL, 
	failovers INTEGER NOT NULL, 
	history JSON NOT NULL, owner TEXT, attached JSON DEFAULT '[]' NOT NULL, switchovers JSON DEFAULT '[]' NOT NULL, graces JSON DEFAULT '[]' NOT NULL, excused JSON DEFAULT '[]' NOT NULL, repairs JSON DEFAULT '[]' NOT NULL, terms JSON DEFAULT 'null' NOT NULL, 
	PRIMARY KEY (name)
);
INSERT INTO "networks" VALUES('café','9d5139c1738b42d384485c9daa5aba66','2026-12-18T05:12:24.088015+00:00','{"name": "caf\u00e9", "nodes": {"a": {"cpu": 1.0, "avail": 0, "at": "pub2", "hosts": [{"name": "h1", "ip": ["10.0.0.1/24", "fd00::1/64"], "mac": "02:00:00:00:00:01"}]}, "b": {"cpu": 1.0, "avail": 0, "at": "tru1", "hosts": [{"name": "h2", "ip": ["10.0.0.2/24", "fd00::2/64"], "mac": "02:00:00:00:00:02"}, {"name": "h3", "ip": ["10.0.0.3/24", "fd00::3/64"], "mac": "02:00:00:00:00:03"}]}}, "links": [{"between": ["a", "b"], "bw": 150.5}], "disjoint": "node", "split": true, "lifetime": 1000000000.0}','{"status": "optimal", "objective": 500.34, "bound": 500.34, "cost": 496.34, "revenue": 152.5, "nodes": {"a": {"working": "pub2", "backup": null}, "b": {"working": "tru1", "backup": null}}, "links": [{"between": ["a", "b"], "working": [{"path": ["pub2", "tru1"], "bw": 100.0}, {"path": ["pub2", "pub3", "tru3", "tru1"], "bw": 50.5}], "backup": []}]}','{"network": 2, "links": [2], "labels": [[0, "working", 0, [["pub2", "tru1", 1]]], [0, "working", 1, [["pub2", "pub3", 1], ["pub3", "tru3", 1], ["tru1", "tru3", 1]]]]}','working',0,'[["2026-12-18T05:12:24.088093+00:00", "admitted", "optimal embedding with objective 500.34: a on pub2, b on tru1", null]]',NULL,'[]','[]','[]','[]','[]','{"mac": 1.2, "encrypted": 5.0, "inherited": []}');
INSERT INTO "networks" VALUES('choosy','036b432fa099469f9ca4c20dde9c5c9f','2026-12-18T05:12:24.325301+00:00','{"name": "choosy", "nodes": {"a": {"hosts": [{"name": "a", "ip": "10.0.0.1/24", "mac": "02:bf:69:00:71:85"}]}, "b c": {"hosts": [{"name": "host1", "ip": "10.0.0.2/24", "mac": "02:61:2b:71:80:0b"}]}}, "links": [], "policy": "cpu(a)=1 & cpu(\"b c\")=2 & (bw(a,\"b c\")=3 & !(sec(a)>=5) & !(cloud(a)=1.2) | bw(a,\"b c\")=90 & sec(a,\"b c\")=5)", "disjoint": "node", "split": true}','{"status": "optimal", "objective": 7.2, "bound": 7.2, "cost": 6.2, "revenue": 6.0, "nodes": {"a": {"working": "pub2", "backup": null}, "b c": {"working": "pub1", "backup": null}}, "links": [{"between": ["a", "b c"], "working": [{"path": ["pub2", "pub1"], "bw": 3.0}], "backup": []}], "alternative": ["cpu(a) = 1 & !(sec(a) >= 5) & !(cloud(a) = 1.2) & avail(a) = 0 & bw(a,\"b c\") = 3"]}','{"network": 3, "links": [3], "labels": [[0, "working", 0, [["pub1", "pub2", 1]]]]}','working',0,'[["2026-12-18T05:12:24.325366+00:00", "admitted", "optimal embedding with objective 7.2: a on pub2, b c on pub1", null]]',NULL,'[]','[]','[]','[]','[]','{"mac": 1.2, "encrypted": 5.0, "inherited": []}');
INSERT INTO "networks" VALUES('sealed','c41e7a90d2b54f3e8a6d0b17f5c29e38','2026-12-20T08:10:01.000840+00:00','{"name": "sealed", "nodes": {"a": {"cpu": 1.0, "avail": 0, "at": "pub1", "hosts": [{"name": "h1", "ip": ["10.0.0.1/24", "fd00::1/64"], "mac": "02:00:00:00:00:01"}]}, "b": {"cpu": 1.0, "avail": 0, "at": "pri1", "hosts": [{"name": "h2", "ip": ["10.0.0.2/24", "fd00::2/64"], "mac": "02:00:00:00:00:02"}]}}, "links": [{"between": ["a", "b"], "bw": 1.0, "sec": 5.0}], "disjoint": "node", "split": true}','{"status": "optimal", "objective": 13.0, "bound": 13.0, "cost": 12.0, "revenue": 7.0, "nodes": {"a": {"working": "pub1", "backup": null}, "b": {"working": "pri1", "backup": null}}, "links": [{"between": ["a", "b"], "working": [{"path": ["pub1", "pri1"], "bw": 1.0, "delay": 14.0}], "backup": []}]}','{"network": 8, "links": [8], "labels": [[0, "working", 0, [["pri1", "pub1", 4]]]]}','working',0,'[["2026-12-20T08:10:01.000840+00:00", "admitted", "optimal embedding with objective 13.0: a on pub1, b on pri1", "a local user"]]',NULL,'[]','[]','[]','[]','[]','{"mac": 1.2, "encrypted": 5.0, "inherited": []}');
INSERT INTO "networks" VALUES('guarded','a4a8d9b0c5e043bd8ad9f249a9be5963','2026-12-18T19:50:21.562653+00:00','{"name": "guarded", "nodes": {"a": {"cpu": 1.0, "avail": 0, "hosts": [{"name": "h1", "ip": ["10.0.0.1/24", "fd00::1/64"], "mac": "02:00:00:00:00:01"}]}, "b": {"cpu": 1.0, "avail": 0, "hosts": [{"name": "h2", "ip": ["10.0.0.2/24", "fd00::2/64"], "mac": "02:00:00:00:00:02"}]}}, "links": [{"between": ["a", "b"], "bw": 10.0, "sec": 5.0}], "acl": [{"action": "allow", "from": "h1", "to": "10.0.0.0/24", "protocol": "tcp", "port": "80-90"}, {"action": "deny"}], "disjoint": "node", "split": true}','{"status": "optimal", "objective": 58.0, "bound": 58.0, "cost": 57.0, "revenue": 52.0, "nodes": {"a": {"working": "pub1", "backup": null}, "b": {"working": "pri1", "backup": null}}, "links": [{"between": ["a", "b"], "working": [{"path": ["pub1", "pri1"], "bw": 10.0}], "backup": []}]}','{"network": 6, "links": [6], "labels": [[0, "working", 0, [["pri1", "pub1", 1]]]]}','working',0,'[["2026-12-18T19:50:21.562689+00:00", "admitted", "optimal embedding with objective 13.2: a on pub1, b on pub2", "acme (token bcad2526)"], ["2026-12-19T23:10:57.532823+00:00", "updated", "node b (working) moved to pri1; link a-b (working) now runs over pub1 > pri1", "acme (token bcad2526)"]]','acme','[]','[]','[]','[]','[]','{"mac": 1.2, "encrypted": 5.0, "inherited": []}');
INSERT INTO "networks" VALUES('shop','8c38b033d67d455ba5a8e226d242997b','2026-12-18T05:12:24.015638+00:00','{"name": "shop", "nodes": {"front": {"cpu": 10.0, "sec": 1.2, "avail": 0, "hosts": [{"name": "web", "ip": "10.0.0.1/24", "mac": "02:10:69:42:39:bb"}]}, "store": {"cpu": 20.0, "trust": 1.2, "avail": 2, "hosts": [{"name": "db", "ip": "10.0.0.2/24", "mac": "02:e3:9f:88:e6:49"}]}}, "links": [{"between": ["front", "store"], "bw": 20.0, "sec": 1.2}], "disjoint": "node", "split": true}','{"status": "optimal", "objective": 289.2, "bound": 289.2, "cost": 287.2, "revenue": 108.0, "nodes": {"front": {"working": "tru2", "backup": null}, "store": {"working": "tru1", "backup": "pri1"}}, "links": [{"between": ["front", "store"], "working": [{"path": ["tru2", "tru1"], "bw": 20.0}], "backup": [{"path": ["tru2", "pri1"], "bw": 20.0}]}]}','{"network": 1, "links": [1], "labels": [[0, "working", 0, [["tru1", "tru2", 1]]], [0, "backup", 0, [["pri1", "tru2", 1]]]]}','backup',1,'[["2026-12-18T05:12:24.015687+00:00", "admitted", "optimal embedding with objective 289.2: front on tru2, store on tru1 and pri1", null], ["2026-12-18T05:12:24.407172+00:00", "failed over", "to the backup side: on request", null], ["2026-12-18T19:50:20.439067+00:00", "attached", "host db, backup side, on pri1", "a local user"], ["2026-12-20T08:10:03.000570+00:00", "down", "host db is missing: its port on pri1 is not plugged in", null]]',NULL,'[["db", "backup"]]','[]','[]','[]','[]','{"mac": 1.2, "encrypted": 5.0, "inherited": [["tru1", "tru2", "mac"]]}');
INSERT INTO "networks" VALUES('spare','5b0c1f0e6a3d4c7f9e2b8a41d7c3e690','2026-12-20T04:50:01.000240+00:00','{"name": "spare", "nodes": {"a": {"cpu": 1.0, "avail": 0, "at": "pub1", "hosts": [{"name": "h1", "ip": ["10.0.0.1/24", "fd00::1/64"], "mac": "02:00:00:00:00:01"}]}, "b": {"cpu": 1.0, "avail": 2, "at": "pub2", "hosts": [{"name": "h2", "ip": ["10.0.0.2/24", "fd00::2/64"], "mac": "02:00:00:00:00:02"}]}}, "links": [{"between": ["a", "b"], "bw": 1.0, "detour": true}], "disjoint": "node", "split": true}','{"status": "optimal", "objective": 20.04, "bound": 20.04, "cost": 14.04, "revenue": 6.0, "nodes": {"a": {"working": "pub1", "backup": null}, "b": {"working": "pub2", "backup": "tru1"}}, "links": [{"between": ["a", "b"], "working": [{"path": ["pub1", "pub2"], "bw": 1.0, "delay": 1.0}], "backup": [{"path": ["pub1", "pub3", "tru3", "tru1"], "bw": 1.0, "delay": 9.5}], "detour": [{"path": ["pub1", "pub3", "pub2"], "bw": 1.0, "delay": 2.0}]}]}','{"network": 7, "links": [7], "labels": [[0, "working", 0, [["pub1", "pub2", 3]]], [0, "backup", 0, [["pub1", "pub3", 2], ["pub3", "tru3", 2], ["tru1", "tru3", 2]]], [0, "detour", 0, [["pub1", "pub3", 3], ["pub2", "pub3", 2]]]]}','backup',1,'[["2026-12-20T04:50:01.000240+00:00", "admitted", "optimal embedding with objective 20.04: a on pub1, b on pub2 and tru1", "a local user"], ["2026-12-20T04:50:01.000310+00:00", "attached", "host h2, working side, on pub2", "a local user"], ["2026-12-20T04:50:01.000340+00:00", "detoured", "link a-b takes its detour, pub1 > pub3 > pub2: the switches chose it", null], ["2026-12-20T04:50:01.000380+00:00", "failed over", "to the backup side: on request", "a local user"], ["2026-12-20T08:10:03.000660+00:00", "degraded", "host h2 is missing: its port on pub2 is not plugged in", null], ["2026-12-20T08:10:03.000750+00:00", "down", "host h2 is missing: its port on tru1 is not plugged in; host h2 is missing: its port on pub2 is not plugged in", null]]',NULL,'[["h2", "working"]]','[["a", "b", 1]]','[["h2", "working", 30.0]]','["h2"]','[]','{"mac": 1.2, "encrypted": 5.0, "inherited": []}');
INSERT INTO "networks" VALUES('routed','baaef5a0e717400881b108ba510c620e','2026-12-20T11:31:33.788532+00:00','{"name": "routed", "nodes": {"a": {"cpu": 1.0, "avail": 0, "hosts": [{"name": "h1", "ip": ["10.0.0.1/24", "fd00::1/64"], "mac": "02:00:00:00:00:01", "also": ["10.0.0.100", "fd00::/64"]}]}, "b": {"cpu": 1.0, "avail": 0, "hosts": [{"name": "h2", "ip": ["10.0.0.2/24", "fd00::2/64"], "mac": "02:00:00:00:00:02", "router": true}]}}, "links": [{"between": ["a", "b"], "bw": 1.0}], "disjoint": "node", "split": true}','{"status": "optimal", "objective": 4.2, "bound": 4.2, "cost": 3.2, "revenue": 3.0, "nodes": {"a": {"working": "pub1", "backup": null}, "b": {"working": "pub2", "backup": null}}, "links": [{"between": ["a", "b"], "working": [{"path": ["pub1", "pub2"], "bw": 1.0, "delay": 1.0}], "backup": []}]}','{"network": 9, "links": [9], "labels": [[0, "working", 0, [["pub1", "pub2", 5]]]]}','working',0,'[["2026-12-20T11:31:33.788532+00:00", "admitted", "optimal embedding with objective 4.2: a on pub1, b on pub2", "tmp (token d3fbe44a)"]]',NULL,'[]','[]','[]','[]','[]','{"mac": 1.2, "encrypted": 5.0, "inherited": []}');
CREATE TABLE quotas (
	tenant TEXT NOT NULL, 
	limits JSON NOT NULL, 
	PRIMARY KEY (tenant)
);
INSERT INTO "quotas" VALUES('acme','{"cpu": 50}');
CREATE TABLE retired (
	id INTEGER NOT NULL, 
	identifiers JSON NOT NULL, 
	PRIMARY KEY (id)
);
CREATE TABLE tokens (
	id TEXT NOT NULL, 
	tenant TEXT NOT NULL, 
	admin BOOLEAN NOT NULL, 
	digest TEXT NOT NULL, 
	created TEXT NOT NULL, 
	revoked TEXT, expires TEXT, switch TEXT, 
	PRIMARY KEY (id)
);
INSERT INTO "tokens" VALUES('bcad2526','acme',1,'bcc4069229ddfbab7e27c81b440bb4011cc3db040facb27205451bb88352ed8c','2026-12-18T19:50:20.526307+00:00','2026-12-18T19:50:21.600001+00:00',NULL,NULL);
INSERT INTO "tokens" VALUES('50a76e2a','switch pub1',0,'cd9e59a8fd29c37139898c122862a69e4d478763192060a05a86646eb17b5bf3','2026-12-20T11:31:33.819346+00:00',NULL,NULL,'pub1');
COMMIT;
