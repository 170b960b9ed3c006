BEGIN TRANSACTION;
CREATE TABLE alembic_version (
	version_num VARCHAR(32) NOT NULL, 
	CONSTRAINT alembic_version_pkc PRIMARY KEY (version_num)
);
INSERT INTO "alembic_version" VALUES('2');
CREATE TABLE drained (
	switch TEXT NOT NULL, 
	PRIMARY KEY (switch)
);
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
	history JSON NOT NULL, owner TEXT, attached JSON DEFAULT '[]' NOT NULL, 
	PRIMARY KEY (name)
);
INSERT INTO "networks" VALUES('t','3b0213d91ec540e592793834463d5658','2026-12-19T22:07:55.821939+00:00','{"name": "t", "nodes": {"a": {"cpu": 1.0, "avail": 0, "at": "p", "hosts": [{"name": "h1", "ip": ["10.0.0.1/24", "fd00::1/64"], "mac": "02:00:00:00:00:01"}, {"name": "h3", "ip": ["10.0.0.3/24", "fd00::3/64"], "mac": "02:00:00:00:00:03"}]}, "b": {"cpu": 1.0, "avail": 0, "at": "q", "hosts": [{"name": "h2", "ip": ["10.0.0.2/24", "fd00::2/64"], "mac": "02:00:00:00:00:02"}]}}, "links": [{"between": ["a", "b"], "bw": 10.0}], "acl": [{"action": "allow", "from": "h1", "to": "h2", "protocol": "icmp"}, {"action": "allow", "to": "h2", "protocol": "tcp", "port": "80-83"}, {"action": "deny"}], "disjoint": "node", "split": true}','{"status": "optimal", "objective": 13.0, "bound": 13.0, "cost": 12.0, "revenue": 12.0, "nodes": {"a": {"working": "p", "backup": null}, "b": {"working": "q", "backup": null}}, "links": [{"between": ["a", "b"], "working": [{"path": ["p", "q"], "bw": 10.0}], "backup": []}]}','{"network": 1, "links": [1], "labels": [[0, "working", 0, [["p", "q", 1]]]]}','working',0,'[["2026-12-19T22:07:55.821979+00:00", "admitted", "optimal embedding with objective 13.0: a on p, b on q", "a local user"]]',NULL,'[]');
CREATE TABLE quotas (
	tenant TEXT NOT NULL, 
	limits JSON NOT NULL, 
	PRIMARY KEY (tenant)
);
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
	revoked TEXT, 
	PRIMARY KEY (id)
);
COMMIT;
