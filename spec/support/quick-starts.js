// With this variable, each start of Node takes twice as long. These specs start many, and all stay on loopback.
delete process.env.NODE_EXTRA_CA_CERTS;
