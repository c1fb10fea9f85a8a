FROM debian:bookworm
COPY conda /opt/postgres
COPY docker-entrypoint.sh init-files.sh usual-data.sh /usr/local/bin/
ENV PG_MAJOR=17 PGDATA=/var/lib/postgresql/data LANG=C.UTF-8 PATH=/opt/postgres/bin:/usr/local/bin:/usr/sbin:/usr/bin
RUN install -d -o postgres -g postgres -m 700 /var/lib/postgresql/data /opt/initial \
 && runuser -u postgres -- initdb --no-sync /opt/initial
VOLUME /var/lib/postgresql/data
STOPSIGNAL SIGINT
ENTRYPOINT ["docker-entrypoint.sh"]
CMD ["postgres"]
