FROM debian:bookworm
COPY docker-entrypoint.sh init-files.sh usual-data.sh /usr/local/bin/
RUN install -d -o postgres -g postgres -m 700 /var/lib/postgresql/data
ENV PG_MAJOR=15 PGDATA=/var/lib/postgresql/data LANG=C.UTF-8 PATH=/usr/lib/postgresql/15/bin:/usr/local/bin:/usr/sbin:/usr/bin
RUN install -d -o postgres -g postgres /opt/initial && runuser -u postgres -- initdb --no-sync /opt/initial
VOLUME /var/lib/postgresql/data
STOPSIGNAL SIGINT
ENTRYPOINT ["docker-entrypoint.sh"]
CMD ["postgres"]
