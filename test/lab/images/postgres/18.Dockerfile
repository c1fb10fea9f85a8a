FROM debian:forky
COPY docker-entrypoint.sh init-files.sh usual-data.sh /usr/local/bin/
ENV PG_MAJOR=18 PGDATA=/var/lib/postgresql/18/docker LANG=C.UTF-8 PATH=/usr/lib/postgresql/18/bin:/usr/local/bin:/usr/sbin:/usr/bin
RUN rm -rf /var/lib/postgresql/18 && install -d -o postgres -g postgres /opt/initial \
 && runuser -u postgres -- initdb --no-sync /opt/initial
VOLUME /var/lib/postgresql
STOPSIGNAL SIGINT
ENTRYPOINT ["docker-entrypoint.sh"]
CMD ["postgres"]
