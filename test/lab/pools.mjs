// What an application holds: each driver's own pool, from nothing but a URL, and with its defaults.
// They have the face of databases.mjs. After `alter`, only a reset of the files will do.
export const POOLS = {
  async postgres(connectionString) {
    const pool = new (await import('pg')).Pool({ connectionString });
    return {
      write: (n) => pool.query('INSERT INTO log VALUES ($1)', [n]),
      alter: () => pool.query('ALTER TABLE log ADD extra int'),
      numbers: async () => (await pool.query('TABLE log ORDER BY n')).rows.map(({ n }) => n),
      end: () => pool.end(),
    };
  },

  async mysql(url) {
    const pool = (await import('mysql2/promise')).createPool(url);
    return {
      write: (n) => pool.query('INSERT INTO log VALUES (?)', [n]),
      alter: () => pool.query('ALTER TABLE log ADD extra int'),
      numbers: async () => (await pool.query('SELECT n FROM log ORDER BY n'))[0].map(({ n }) => n),
      end: () => pool.end(),
    };
  },

  async mongodb(url) {
    const client = await (await import('mongodb')).MongoClient.connect(url);
    const log = client.db('app').collection('log');
    return {
      write: (n) => log.insertOne({ _id: n }),
      alter: () => log.rename('renamed'),
      numbers: async () => (await log.distinct('_id')).sort((a, b) => a - b),
      end: () => client.close(),
    };
  },

  async redis(url) {
    const client = new (await import('ioredis')).Redis(url);
    return {
      write: (n) => client.rpush('log', n),
      alter: () => client.swapdb(0, 1),
      numbers: async () => (await client.lrange('log', 0, -1)).map(Number),
      end: () => client.disconnect(),
    };
  },
};
