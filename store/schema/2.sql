-- An entry of the log may hold many forecasts, with their numbers in a blob. Older rows stay as
-- they are, and `entries.from_row` reads both. `migrations.py` copies them, with padding.
ALTER TABLE raw.log RENAME TO old_log;
CREATE TABLE raw.log (
    seq BIGINT NOT NULL, batch BIGINT NOT NULL, stream VARCHAR NOT NULL, kind VARCHAR NOT NULL,
    received BIGINT NOT NULL, history BOOLEAN NOT NULL, content VARCHAR NOT NULL,
    ordinal BIGINT, horizon INTEGER, agent VARCHAR, variables VARCHAR[], stated BIGINT, id VARCHAR,
    "group" VARCHAR NOT NULL, events INTEGER, numbers BLOB USING COMPRESSION uncompressed
);

-- `density` is now a shape. Whole JSON with no numbers is still a valid one.
ALTER TABLE raw.densities ADD COLUMN numbers BLOB DEFAULT '';

-- Agents' forecasts and scores have a row for each task (see `tables.py`).
-- `migrations.py` fills this from raw.agent_forecasts.
CREATE TABLE raw.forecast_sets (
    id BIGINT, stream VARCHAR, period VARCHAR, key VARCHAR, gone BOOLEAN, variable VARCHAR,
    period_start BIGINT, horizon INTEGER, issued_at BIGINT, late BOOLEAN,
    seqs BIGINT[], agents VARCHAR[], roles VARCHAR[], kinds VARCHAR[], shapes VARCHAR[],
    numbers DOUBLE[][], means DOUBLE[], sds DOUBLE[],
    q05 DOUBLE[], q25 DOUBLE[], q50 DOUBLE[], q75 DOUBLE[], q95 DOUBLE[]
);

-- `migrations.py` fills this from raw.scores, a few streams at a time.
CREATE TABLE raw.score_sets (
    id BIGINT, stream VARCHAR, period VARCHAR, key VARCHAR, gone BOOLEAN, variable VARCHAR,
    period_start BIGINT, horizon INTEGER, observed DOUBLE, names VARCHAR[], roles VARCHAR[],
    errors DOUBLE[], log_scores DOUBLE[], crps DOUBLE[], wis DOUBLE[], pits DOUBLE[]
);
DELETE FROM raw.sealed WHERE name IN ('forecasts', 'agent_forecasts', 'scores');

-- What each stream had got to when the numerics last changed. A replay cannot give the results up
-- to `last_id` again, so they have a checksum, and `verify` replays only what came after them.
CREATE TABLE raw.baselines (stream VARCHAR, applied BIGINT, last_id BIGINT, checksum VARCHAR);

-- That replay starts from today's checkpoints.
DELETE FROM raw.kept_checkpoints;
DELETE FROM raw.kept_records;
DELETE FROM raw.kept_blobs;
INSERT INTO raw.kept_checkpoints FROM raw.checkpoints;
INSERT INTO raw.kept_records FROM raw.records;
INSERT INTO raw.kept_blobs FROM raw.blobs;

-- The blobs of records get a table of their own (see `checkpoints/blobs.py`).
CREATE TABLE raw.record_blobs (id BIGINT, start BIGINT, piece BLOB USING COMPRESSION uncompressed);
INSERT INTO raw.record_blobs FROM raw.blobs WHERE id IN (SELECT blob FROM raw.records);
DELETE FROM raw.blobs WHERE id IN (SELECT blob FROM raw.records);

-- `said` and `learned` are what `news.py` reads. A version from format 1 has none of the three.
ALTER TABLE raw.forecasts ADD COLUMN period_end BIGINT;
ALTER TABLE raw.forecasts ADD COLUMN said BIGINT[];
ALTER TABLE raw.forecasts ADD COLUMN learned BIGINT;
ALTER TABLE raw.latest ADD COLUMN period_end BIGINT;
ALTER TABLE raw.latest ADD COLUMN said BIGINT[];
ALTER TABLE raw.latest ADD COLUMN learned BIGINT;

CREATE TABLE raw.early_scores (
    id BIGINT, stream VARCHAR, period VARCHAR, key VARCHAR, gone BOOLEAN, variable VARCHAR,
    period_start BIGINT, observed DOUBLE, versions BIGINT[],
    errors DOUBLE[], log_scores DOUBLE[], crps DOUBLE[], wis DOUBLE[], pits DOUBLE[]
);

CREATE TABLE raw.agent_news (
    id BIGINT, stream VARCHAR, variable VARCHAR, period VARCHAR, before BIGINT, after BIGINT,
    kinds VARCHAR[], sources VARCHAR[], source_periods VARCHAR[],
    actuals DOUBLE[], expecteds DOUBLE[], impacts DOUBLE[]
);
